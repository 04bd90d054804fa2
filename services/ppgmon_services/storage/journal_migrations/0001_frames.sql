CREATE TABLE frames (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    owner TEXT NOT NULL,
    kind TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    quiet INTEGER NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX frames_by_time ON frames (owner, kind, start_s);
