"""One palette for every figure. Its colours stay apart for colour-blind readers."""

MAIN = "#1f5f8b"
ACCENT = "#d55e00"
GREEN = "#009e73"
PINK = "#cc79a7"
AMBER = "#e69f00"
GREY = "#a3adb8"
INK = "#1c2530"
SHADE = "#e6eef5"
SERIES = (MAIN, ACCENT, GREEN, PINK, AMBER)
