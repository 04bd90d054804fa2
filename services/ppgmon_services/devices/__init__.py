"""The site's devices: who has which, and keeping each one running."""
