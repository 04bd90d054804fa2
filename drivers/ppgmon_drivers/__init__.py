"""Everything that yields Frames: devices, recordings and the simulator."""
