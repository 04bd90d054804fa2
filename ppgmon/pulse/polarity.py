"""Noticing a pulse that is upside down, as raw light readings are.

A pulse rises faster than it falls and has narrow tops. When a still span shows the opposite, it is
read again the other way up, and counts as upside down only if it then makes as good a pulse.
"""

from ppgmon.pulse.beats import BeatReader
from ppgmon.pulse.quality import QualityGate, Verdict
from ppgmon.records import Reason

# Uprightness is about 2 at the finger, and down to -0.5 for a wrist pulse that its device filtered.
SUSPECT, CLEAR = 0.3, 0.7
LIKENESS_MARGIN = 0.03  # a clear case may read this much worse turned over; others must read better
SPANS_NEEDED = 4
MOST_CREDIT = 30  # a pulse long seen one way up needs this many more spans against it
SAME_RATE = 0.1


class Polarity:
    """Keeps the score of spans for and against the present way up."""

    def __init__(self) -> None:
        self._credit = 0

    def weigh(self, verdict: Verdict, reader: BeatReader, end_s: float) -> Verdict:
        """Count one still span. Returns its verdict, withheld if the two readings disagree."""
        if verdict.uprightness > -SUSPECT:
            if not isinstance(verdict.rate_bpm, Reason):
                self._credit = min(self._credit + 1, MOST_CREDIT)
            return verdict
        other = QualityGate().judge(reader.turned_over(), end_s)
        if isinstance(other.rate_bpm, Reason) or other.uprightness < SUSPECT:
            return verdict
        margin = -LIKENESS_MARGIN if other.uprightness > CLEAR else LIKENESS_MARGIN
        if other.likeness < verdict.likeness + margin:
            return verdict
        self._credit -= 1
        rate_bpm = verdict.rate_bpm
        if isinstance(rate_bpm, Reason) or abs(rate_bpm / other.rate_bpm - 1) > SAME_RATE:
            return Verdict(Reason.NOISY)
        return verdict

    def says_turn_over(self) -> bool:
        """True once, when enough spans have been upside down."""
        if self._credit > -SPANS_NEEDED:
            return False
        self._credit = 0
        return True
