"""A worker's rights over their data: its export, its erasure and its retention."""
