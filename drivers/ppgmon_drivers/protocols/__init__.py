"""Bytes to readings, one device family a file, with no I/O."""
