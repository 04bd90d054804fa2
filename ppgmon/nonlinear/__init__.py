"""Nonlinear dynamics of a series: embedding, determinism, divergence and complexity."""

from ppgmon.nonlinear.rosenstein import lyapunov_rosenstein
from ppgmon.nonlinear.wayland import translation_error
from ppgmon.nonlinear.wolf import lyapunov_wolf

__all__ = ["lyapunov_rosenstein", "lyapunov_wolf", "translation_error"]
