BEGIN TRANSACTION;
CREATE TABLE accounts (
    username TEXT PRIMARY KEY COLLATE NOCASE,
    role TEXT NOT NULL,
    worker TEXT REFERENCES workers ON DELETE CASCADE,
    password_hash TEXT NOT NULL,
    created_s REAL NOT NULL
) WITHOUT ROWID;
INSERT INTO "accounts" VALUES('owner','admin',NULL,'$argon2id$v=19$m=65536,t=3,p=4$5nnM7+uuDReUKEbfR4Vk6w$/Xt/cJCt2M9ap7pQmbkzsjkHiEWF0P+VXHe2betpGEg',1780315200.0);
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
INSERT INTO "alerts" VALUES('al_bec6763368f496ea5e2a','w1','noise_dose',1780272000.0,'critical','Daily noise limit reached','Move them to quiet work for the rest of the day. Until then they must wear hearing protection.',1780311657.0,NULL,NULL,100.0,'',1,0,1780315200.0,'admin','Moved','critical',1780315200.0,1780315200.0,NULL,2);
CREATE TABLE assignments (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    kind TEXT NOT NULL,
    item TEXT NOT NULL,
    value_db REAL NOT NULL,
    start_s INTEGER NOT NULL,
    end_s INTEGER NOT NULL,
    standing INTEGER NOT NULL
);
CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time_s REAL NOT NULL,
    actor TEXT NOT NULL,
    role TEXT,
    address TEXT,
    kind TEXT NOT NULL,
    action TEXT NOT NULL,
    worker TEXT,
    subject TEXT,
    detail TEXT
);
INSERT INTO "audit" VALUES(1,1780315200.0,'admin','admin','127.0.0.1','changed','POST /workers','w1',NULL,'id, name, birth_year, crew');
INSERT INTO "audit" VALUES(2,1780315200.0,'admin','admin','127.0.0.1','changed','POST /accounts',NULL,'owner','username, password, role=admin');
INSERT INTO "audit" VALUES(3,1780315200.0,'admin','admin','127.0.0.1','sent','POST /workers/{worker_id}/samples',NULL,NULL,NULL);
INSERT INTO "audit" VALUES(4,1780315200.0,'admin','admin','127.0.0.1','saw','GET /workers/{worker_id}/history','w1',NULL,NULL);
INSERT INTO "audit" VALUES(5,1780315200.0,'admin','admin','127.0.0.1','saw','GET /alerts',NULL,NULL,NULL);
INSERT INTO "audit" VALUES(6,1780315200.0,'admin','admin','127.0.0.1','changed','POST /alerts/{alert_id}/acknowledge',NULL,'al_bec6763368f496ea5e2a','note');
CREATE TABLE baselines (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    source TEXT NOT NULL,
    time_s REAL NOT NULL,
    wte REAL,
    PRIMARY KEY (worker, source)
) WITHOUT ROWID;
CREATE TABLE breaks (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    start_s REAL NOT NULL,
    end_s REAL
);
CREATE TABLE catalogue (
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (kind, id)
) WITHOUT ROWID;
CREATE TABLE checkpoints (
    owner TEXT PRIMARY KEY,
    state TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "checkpoints" VALUES('','3');
INSERT INTO "checkpoints" VALUES('w1','{"seq": 3, "ppg": {"head_s": 1780311612.0, "run": [1780311600.0, 25.0], "owed": []}}');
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
CREATE TABLE devices (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    driver TEXT NOT NULL,
    address TEXT NOT NULL,
    options TEXT NOT NULL,
    measures TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    gateway TEXT,
    origin TEXT NOT NULL,
    configured_owner TEXT
) WITHOUT ROWID;
CREATE TABLE evidence (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    rule TEXT NOT NULL,
    start_s INTEGER NOT NULL,
    end_s INTEGER NOT NULL,
    verdict INTEGER NOT NULL,
    value REAL,
    PRIMARY KEY (worker, rule, start_s)
) WITHOUT ROWID;
INSERT INTO "evidence" VALUES('w1','heart_rate_high',1780311607,1780311612,0,NULL);
INSERT INTO "evidence" VALUES('w1','heart_rate_low',1780311607,1780311612,0,NULL);
INSERT INTO "evidence" VALUES('w1','noise_level',1780311600,1780311660,1,NULL);
CREATE TABLE exposure_days (
    worker TEXT NOT NULL,
    day TEXT NOT NULL,
    totals TEXT NOT NULL,
    plan TEXT NOT NULL,
    UNIQUE (worker, day)
);
INSERT INTO "exposure_days" VALUES('w1','2026-06-01','{"dose_percent": {"niosh": 106.66666666666669, "osha_action": 4.398359702576315, "osha_pel": 4.398359702576315, "eu": 104.41400700568164}, "protected_percent": {"niosh": 106.66666666666669, "osha_action": 4.398359702576315, "osha_pel": 4.398359702576315, "eu": 104.41400700568164}, "source_s": {"own": 60.0, "zone": 0.0, "task": 0.0}, "protected_s": 0.0, "max_dba": 112.0, "peak_dbc": null, "first_s": 1780311600.0, "last_s": 1780311660.0}','[]');
CREATE TABLE facts (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "facts" VALUES('audit_salt','b4b7308248f0b7d3a71d541c82b0355f');
CREATE TABLE handovers (
    stream INTEGER PRIMARY KEY AUTOINCREMENT,
    device TEXT NOT NULL,
    owner TEXT,
    start_s REAL NOT NULL
);
CREATE TABLE history_spool (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    worker TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE TABLE inputs (
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    rule TEXT NOT NULL,
    heard_s REAL NOT NULL,
    PRIMARY KEY (worker, rule)
) WITHOUT ROWID;
CREATE TABLE mutes (
    worker TEXT NOT NULL,
    rule TEXT NOT NULL,
    until_s REAL NOT NULL,
    severity TEXT NOT NULL,
    muted_by TEXT NOT NULL,
    PRIMARY KEY (worker, rule)
) WITHOUT ROWID;
CREATE TABLE receivers (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    body TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE rule_changes (
    worker TEXT NOT NULL,
    rule TEXT NOT NULL,
    changes TEXT NOT NULL,
    PRIMARY KEY (worker, rule)
) WITHOUT ROWID;
CREATE TABLE sessions (
    digest TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    worker TEXT REFERENCES workers ON DELETE CASCADE,
    account TEXT REFERENCES accounts ON DELETE CASCADE,
    token TEXT REFERENCES tokens ON DELETE CASCADE,
    proof TEXT,
    used_s REAL NOT NULL
) WITHOUT ROWID;
CREATE TABLE shifts (
    id INTEGER PRIMARY KEY,
    worker TEXT NOT NULL REFERENCES workers ON DELETE CASCADE,
    start_s REAL NOT NULL,
    end_s REAL,
    last_data_s REAL,
    opened_by TEXT,
    ended_by TEXT
);
INSERT INTO "shifts" VALUES(1,'w1',1780311600.0,NULL,1780311660.0,NULL,NULL);
CREATE TABLE sound_blocks (
    owner TEXT NOT NULL,
    start_s INTEGER NOT NULL,
    levels BLOB NOT NULL,
    UNIQUE (owner, start_s)
);
INSERT INTO "sound_blocks" VALUES('w1',1780311600,X'017801EDD24B0D00200C44C1D58631AC2105277C44C001A649D3FBF425BDE4AB6D35B10C34A0010D6840031A38D7C0D893C47DD361BDD61020408000010297052647A90FED');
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
CREATE TABLE stream_keys (
    key TEXT PRIMARY KEY,
    owner TEXT UNIQUE,               -- NULL once erased, until the stream has purged the key
    spans TEXT NOT NULL DEFAULT '{}' -- JSON: by kind, the stretches of time that the stream holds
) WITHOUT ROWID;
CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    digest TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    worker TEXT REFERENCES workers ON DELETE CASCADE,
    created_s REAL NOT NULL,
    used_s REAL
) WITHOUT ROWID;
CREATE TABLE workers (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    birth_year INTEGER,
    crew TEXT,
    simulated INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
INSERT INTO "workers" VALUES('w1','Worker w1',1970,'Field',0);
CREATE INDEX shifts_by_worker ON shifts (worker, start_s);
CREATE INDEX breaks_by_worker ON breaks (worker, start_s);
CREATE INDEX exposure_by_day ON exposure_days (day);
CREATE INDEX assignments_by_worker ON assignments (worker, end_s);
CREATE INDEX assignments_by_end ON assignments (kind, end_s, item);
CREATE INDEX strain_learned ON strain_windows (worker, source, end_s, wte) WHERE learned;
CREATE INDEX alerts_by_rule ON alerts (worker, rule, cleared_s);
CREATE INDEX alerts_by_time ON alerts (raised_s);
CREATE INDEX alerts_open ON alerts (raised_s) WHERE cleared_s IS NULL;
CREATE INDEX deliveries_pending ON deliveries (receiver, alert, id) WHERE state = 'pending';
CREATE INDEX deliveries_failing ON deliveries (queued_s) WHERE state = 'pending' AND attempts > 0;
CREATE INDEX handovers_by_device ON handovers (device, start_s);
CREATE INDEX audit_by_worker ON audit (worker) WHERE worker IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('audit',6);
INSERT INTO "sqlite_sequence" VALUES('history_spool',2);
COMMIT;
PRAGMA user_version = 5;
