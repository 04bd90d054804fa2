"""Noise exposure and alerts: the parts of the hub that decide who needs attention."""
