"""Configuration, one file for each group of tables."""
