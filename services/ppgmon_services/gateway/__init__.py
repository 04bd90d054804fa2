"""Runs drivers on a second box, and forwards their frames whenever the service is in reach."""
