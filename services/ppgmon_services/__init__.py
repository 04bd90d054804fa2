"""Everything that runs: the monitor, its storage, the API, the dashboard and the commands."""
