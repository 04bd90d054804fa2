CREATE TABLE workers (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    birth_year INTEGER,
    crew TEXT,
    simulated INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

-- opened_by and ended_by name a person; NULL means that data, or its absence, did it.
CREATE TABLE shifts (
    id INTEGER PRIMARY KEY,
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    start_s REAL NOT NULL,
    end_s REAL,
    last_data_s REAL,
    opened_by TEXT,
    ended_by TEXT
);
CREATE INDEX shifts_by_worker ON shifts (worker, start_s);

CREATE TABLE breaks (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    start_s REAL NOT NULL,
    end_s REAL
);
CREATE INDEX breaks_by_worker ON breaks (worker, start_s);

-- How far into the journal each owner's results have been committed.
CREATE TABLE checkpoints (
    owner TEXT PRIMARY KEY,
    state TEXT NOT NULL
) WITHOUT ROWID;

-- History on its way to the store, in the order it must arrive.
CREATE TABLE history_spool (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    worker TEXT NOT NULL,
    body TEXT NOT NULL
);

CREATE TABLE facts (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
) WITHOUT ROWID;
