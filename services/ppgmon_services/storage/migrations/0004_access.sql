CREATE TABLE accounts (
    username TEXT PRIMARY KEY COLLATE NOCASE,
    role TEXT NOT NULL,
    worker TEXT REFERENCES workers ON DELETE CASCADE,
    password_hash TEXT NOT NULL,
    created_s REAL NOT NULL
) WITHOUT ROWID;

-- Here and in sessions, digest is the SHA-256 of a random secret that is never stored.
CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    digest TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    worker TEXT REFERENCES workers ON DELETE CASCADE,
    created_s REAL NOT NULL,
    used_s REAL
) WITHOUT ROWID;

-- A session ends with whatever opened it: an account, a stored token, or a token held only in
-- memory, for which proof is a digest of that token together with the session's own secret.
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
CREATE INDEX audit_by_worker ON audit (worker) WHERE worker IS NOT NULL;

INSERT INTO tokens (id, digest, name, role, created_s)
SELECT lower(hex(randomblob(8))), value, 'admin', 'admin', strftime('%s', 'now')
FROM facts WHERE name = 'token';
DELETE FROM facts WHERE name = 'token';

INSERT INTO facts VALUES ('audit_salt', lower(hex(randomblob(16))));
