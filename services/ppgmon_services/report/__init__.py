"""Printable pages: the report on one recording, and studies over many."""
