"""The running monitor: frames in, analysis, and the hub that acts on the results."""
