"""Keeps an unattended box well: its clock, its disk, its signs of life and its backups."""
