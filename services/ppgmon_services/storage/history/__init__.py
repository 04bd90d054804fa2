"""Measures over time: one contract, two stores, and a spool that feeds either."""
