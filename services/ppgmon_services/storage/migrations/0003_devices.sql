-- origin says who added the device: 'api', 'configuration' or 'gateway'. configured_owner is the
-- owner that the configuration last named, so that only a change there overrules a hand-over.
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

-- Who had which device from when; a NULL owner is nobody. The rows outlive their device, because
-- a gateway may still hold its frames. stream is never used twice.
CREATE TABLE handovers (
    stream INTEGER PRIMARY KEY AUTOINCREMENT,
    device TEXT NOT NULL,
    owner TEXT,
    start_s REAL NOT NULL
);
CREATE INDEX handovers_by_device ON handovers (device, start_s);
