-- Five minutes of one meter. The owner is a worker's id, or 'zone:' and a zone's.
CREATE TABLE sound_blocks (
    owner TEXT NOT NULL,
    start_s INTEGER NOT NULL,
    levels BLOB NOT NULL,
    UNIQUE (owner, start_s)
);

-- Sums that can be made again from sound_blocks and the plan: the assignments that counted.
CREATE TABLE exposure_days (
    worker TEXT NOT NULL,
    day TEXT NOT NULL,
    totals TEXT NOT NULL,
    plan TEXT NOT NULL,
    UNIQUE (worker, day)
);
CREATE INDEX exposure_by_day ON exposure_days (day);

-- The site's zones, tasks and protectors.
CREATE TABLE catalogue (
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (kind, id)
) WITHOUT ROWID;

-- value_db is the task's level or the protector's attenuation as it was then.
-- A standing assignment counts only on shift and outside breaks.
CREATE TABLE assignments (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    kind TEXT NOT NULL,
    item TEXT NOT NULL,
    value_db REAL NOT NULL,
    start_s INTEGER NOT NULL,
    end_s INTEGER NOT NULL,
    standing INTEGER NOT NULL
);
CREATE INDEX assignments_by_worker ON assignments (worker, end_s);
CREATE INDEX assignments_by_end ON assignments (kind, end_s, item);

-- In rule_changes, alerts and mutes, the worker '' is the whole site.
CREATE TABLE rule_changes (
    worker TEXT NOT NULL,
    rule TEXT NOT NULL,
    changes TEXT NOT NULL,
    PRIMARY KEY (worker, rule)
) WITHOUT ROWID;

-- Runs of equal verdict. They are the rules' timers.
CREATE TABLE evidence (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    rule TEXT NOT NULL,
    start_s INTEGER NOT NULL,
    end_s INTEGER NOT NULL,
    verdict INTEGER NOT NULL,
    value REAL,
    PRIMARY KEY (worker, rule, start_s)
) WITHOUT ROWID;

-- Clean, still windows. level_dba is NULL while one waits for its noise.
CREATE TABLE strain_windows (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    end_s INTEGER NOT NULL,
    source TEXT NOT NULL,
    wte REAL NOT NULL,
    imported INTEGER NOT NULL,
    level_dba REAL,
    learned INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (worker, end_s, source)
) WITHOUT ROWID;
CREATE INDEX strain_learned ON strain_windows (worker, source, end_s, wte) WHERE learned;

-- Baselines taken on request. One still being taken has the source '' and no wte.
CREATE TABLE baselines (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    source TEXT NOT NULL,
    time_s REAL NOT NULL,
    wte REAL,
    PRIMARY KEY (worker, source)
) WITHOUT ROWID;

-- About when each input was last live, so that its silence is noticed after a restart too.
CREATE TABLE inputs (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    rule TEXT NOT NULL,
    heard_s REAL NOT NULL,
    PRIMARY KEY (worker, rule)
) WITHOUT ROWID;

CREATE TABLE alerts (
    id TEXT PRIMARY KEY,
    worker TEXT NOT NULL,
    rule TEXT NOT NULL,
    key_s REAL NOT NULL,
    severity TEXT NOT NULL,
    title TEXT NOT NULL,
    action TEXT NOT NULL,
    raised_s REAL NOT NULL,
    cleared_s REAL,
    value REAL,
    threshold REAL,
    detail TEXT NOT NULL,
    late INTEGER NOT NULL,
    quiet INTEGER NOT NULL,
    acknowledged_s REAL,
    acknowledged_by TEXT,
    note TEXT NOT NULL,
    announced TEXT,
    announced_s REAL NOT NULL,
    reminded_s REAL NOT NULL,
    escalated_s REAL,
    notices INTEGER NOT NULL
);
CREATE INDEX alerts_by_rule ON alerts (worker, rule, cleared_s);
CREATE INDEX alerts_by_time ON alerts (raised_s);
CREATE INDEX alerts_open ON alerts (raised_s) WHERE cleared_s IS NULL;

CREATE TABLE mutes (
    worker TEXT NOT NULL,
    rule TEXT NOT NULL,
    until_s REAL NOT NULL,
    severity TEXT NOT NULL,
    muted_by TEXT NOT NULL,
    PRIMARY KEY (worker, rule)
) WITHOUT ROWID;

-- Receivers added by an admin. Those in the configuration file are not stored.
CREATE TABLE receivers (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    body TEXT NOT NULL
) WITHOUT ROWID;

-- The outbox, and once a message is done with, the delivery log.
CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    receiver TEXT NOT NULL,
    message TEXT NOT NULL,
    type TEXT NOT NULL,
    alert TEXT,
    worker TEXT,
    body TEXT NOT NULL,
    queued_s REAL NOT NULL,
    state TEXT NOT NULL DEFAULT 'pending',
    attempts INTEGER NOT NULL DEFAULT 0,
    tried_s REAL,
    result TEXT
);
CREATE INDEX deliveries_pending ON deliveries (receiver, alert, id) WHERE state = 'pending';
CREATE INDEX deliveries_failing ON deliveries (queued_s) WHERE state = 'pending' AND attempts > 0;
