"""Gives readings their times, with no I/O: arrival times are passed in."""
