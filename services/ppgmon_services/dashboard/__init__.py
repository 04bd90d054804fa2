"""The supervisor's dashboard: plain files, with no build step."""
