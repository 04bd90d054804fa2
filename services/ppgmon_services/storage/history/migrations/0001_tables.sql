-- The columns for the measures are added from the measure table when the file is opened.
CREATE TABLE "vitals" (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
CREATE TABLE "window" (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
CREATE TABLE "reading" (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
CREATE TABLE "exposure" (worker TEXT, time_ms INTEGER, PRIMARY KEY (worker, time_ms)) WITHOUT ROWID;
