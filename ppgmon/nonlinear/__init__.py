"""Nonlinear dynamics of a series: embedding, determinism, divergence and complexity.

Delays, horizons and steps count samples. Offset and gain change no measure. A series that is too
short, not finite or nearly constant raises `ppgmon.InputError`.
"""

from ppgmon.nonlinear.complexity import approximate_entropy, lempel_ziv, sample_entropy
from ppgmon.nonlinear.correlation import CorrelationIntegral, correlation_dimension
from ppgmon.nonlinear.embedding import (
    Cao,
    cao_dimension,
    delay_embedding,
    mutual_information,
    mutual_information_delay,
)
from ppgmon.nonlinear.prediction import Prediction, nonlinear_prediction, regional_prediction
from ppgmon.nonlinear.rosenstein import Divergence, divergence, lyapunov_rosenstein
from ppgmon.nonlinear.sections import Section, TracedPair, poincare_section, trace_neighbors
from ppgmon.nonlinear.surrogates import (
    PredictionTest,
    SurrogateTest,
    amplitude_adjusted_surrogate,
    phase_surrogate,
    prediction_surrogate_test,
    surrogate_test,
)
from ppgmon.nonlinear.systems import duffing, henon, lorenz, rossler
from ppgmon.nonlinear.wayland import translation_error
from ppgmon.nonlinear.wolf import lyapunov_wolf

__all__ = [
    "Cao",
    "CorrelationIntegral",
    "Divergence",
    "Prediction",
    "PredictionTest",
    "Section",
    "SurrogateTest",
    "TracedPair",
    "amplitude_adjusted_surrogate",
    "approximate_entropy",
    "cao_dimension",
    "correlation_dimension",
    "delay_embedding",
    "divergence",
    "duffing",
    "henon",
    "lempel_ziv",
    "lorenz",
    "lyapunov_rosenstein",
    "lyapunov_wolf",
    "mutual_information",
    "mutual_information_delay",
    "nonlinear_prediction",
    "phase_surrogate",
    "poincare_section",
    "prediction_surrogate_test",
    "regional_prediction",
    "rossler",
    "sample_entropy",
    "surrogate_test",
    "trace_neighbors",
    "translation_error",
]
