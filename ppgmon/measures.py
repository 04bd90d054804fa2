"""Every measure, declared once. Storage, API, dashboard and docs follow this table."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Measure:
    """One named quantity.

    ``row`` says what carries it: the engine's ``vitals`` or ``window`` rows, a device's own
    ``reading``, or the ``exposure`` record. An ``optional`` one is computed only on request.
    """

    name: str
    label: str
    unit: str
    row: Literal["vitals", "window", "reading", "exposure"]
    needs_s: float
    description: str
    physiological: bool = True
    text: bool = False
    optional: bool = False


# fmt: off
_TABLE = (
    Measure("heart_rate_bpm", "Heart rate", "bpm", "vitals", 8,
            "Beats a minute over the last 8 seconds."),
    Measure("wte", "Pulse irregularity (WTE)", "", "window", 60,
            "How unlike each other successive pulse waves run; compare only with the same "
            "person's baseline."),
    Measure("lle_per_s", "Pulse divergence (LLE)", "1/s", "window", 60,
            "How fast similar pulse waves drift apart; a trend that never raises an alert."),
    Measure("pulse_lf_hf", "Pulse LF/HF", "", "window", 60,
            "The size of slow swings in the waveform against the size of the pulse itself."),
    Measure("rmssd_ms", "RMSSD", "ms", "window", 60,
            "How much one beat interval differs from the next."),
    Measure("sdnn_ms", "SDNN", "ms", "window", 60,
            "The overall spread of the beat intervals."),
    Measure("hrv_lf_hf", "HRV LF/HF", "", "window", 120,
            "Slow swings in heart rate against those at the pace of breathing."),
    Measure("rhythm", "Rhythm", "", "window", 60,
            "Whether the beats come regularly or irregularly; not a diagnosis.", text=True),
    Measure("moving_percent", "Movement", "%", "window", 60,
            "The share of the window disturbed by movement.", physiological=False),
    Measure("spo2_percent", "Blood oxygen", "%", "reading", 0,
            "Oxygen saturation as the device reports it."),
    Measure("battery_percent", "Battery", "%", "reading", 0,
            "Charge left in the worker's device.", physiological=False),
    Measure("noise_dba", "Noise", "dBA", "exposure", 0,
            "Sound level at the worker, from the most trusted source at the time.",
            physiological=False),
    Measure("dose_percent", "Noise dose", "%", "exposure", 0,
            "The share of the day's allowed noise received so far.", physiological=False),
)
# fmt: on

MEASURES: dict[str, Measure] = {measure.name: measure for measure in _TABLE}
