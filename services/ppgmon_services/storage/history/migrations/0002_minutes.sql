-- Sums of each minute's rows. Their columns too are added when the file is opened.
CREATE TABLE vitals_minutes (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
CREATE TABLE window_minutes (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
CREATE TABLE reading_minutes (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
CREATE TABLE exposure_minutes (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
