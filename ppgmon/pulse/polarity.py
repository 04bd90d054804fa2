"""Noticing a pulse that is upside down, as raw light readings are."""

# Uprightness is about +1.5 a second for a finger pulse, and seldom under -0.5 even for a poor one.
DOUBT = 0.2  # counted in favour of the present way up, so a symmetric wave never turns over
MOST_A_SECOND = 1.0  # one artefact is seen by 8 spans, and must not add up to a verdict
CONVINCED = -6.0
MOST_CREDIT = 30.0  # a pulse long seen one way up needs this much more against it


class Polarity:
    """Adds up, over the spans that held a still and trusted pulse, which way up they looked."""

    def __init__(self) -> None:
        self._credit = 0.0

    def says_turn_over(self, uprightness: float) -> bool:
        """Take one span's uprightness, 0 if it had none."""
        if uprightness == 0.0:
            return False
        self._credit += min(max(uprightness + DOUBT, -MOST_A_SECOND), MOST_A_SECOND)
        self._credit = min(self._credit, MOST_CREDIT)
        if self._credit > CONVINCED:
            return False
        self._credit = 0.0
        return True
