-- Only a cluster's hub has rows here. The stream knows an owner by a random key alone.
CREATE TABLE stream_keys (
    key TEXT PRIMARY KEY,
    owner TEXT UNIQUE,               -- NULL once erased, until the stream has purged the key
    spans TEXT NOT NULL DEFAULT '{}' -- JSON: by kind, the stretches of time that the stream holds
) WITHOUT ROWID;
