"""Pulse analysis with no I/O and no clock: samples in, records out."""
