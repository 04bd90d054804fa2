-- One row for each time the box has started. Its frames are dated base_s plus the time since
-- then, and are sent moved by shift_s, which is set once, when the service is first heard.
CREATE TABLE boots (
    boot INTEGER PRIMARY KEY AUTOINCREMENT,
    kernel_id TEXT NOT NULL UNIQUE,
    base_s REAL NOT NULL,
    shift_s REAL
);

CREATE TABLE frames (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    boot INTEGER NOT NULL,
    device TEXT NOT NULL,
    body BLOB NOT NULL
);

CREATE TABLE dropped (frames INTEGER NOT NULL);
INSERT INTO dropped VALUES (0);
