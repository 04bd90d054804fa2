"""The four ways of turning a sound level and a time into a dose."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ppgmon.records import Floats

SchemeName: TypeAlias = Literal["niosh", "osha_action", "osha_pel", "eu"]

# Every scheme divides by eight hours, however long the shift ran.
REFERENCE_S = 8 * 3600
# Far above the rounding of a day's sum, far below one second of any level that counts.
_ROUNDING_PERCENT = 1e-7


@dataclass(frozen=True, slots=True)
class Scheme:
    """Eight hours at ``criterion_dba`` are 100%, and each ``exchange_db`` more halves the time."""

    name: SchemeName
    label: str
    criterion_dba: float
    exchange_db: float
    threshold_dba: float
    """Levels under this add nothing."""
    db_per_decade: float
    """The published factor from dose to level. NIOSH prints 10, though 3 dB would give 9.97."""
    warning_percent: float
    critical_percent: float
    limit_allowed: bool = False
    """A dose exactly on the critical value is still lawful."""

    def percent_per_s(self, level_dba: float) -> float:
        if level_dba < self.threshold_dba:
            return 0.0
        return 100 / REFERENCE_S * math.exp2((level_dba - self.criterion_dba) / self.exchange_db)

    def level_8h_dba(self, dose_percent: float) -> float | None:
        """The TWA, or LEX,8h. A dose of zero has none."""
        if dose_percent <= 0:
            return None
        return self.criterion_dba + self.db_per_decade * math.log10(dose_percent / 100)

    def trips_at_percent(self, limit_percent: float) -> float:
        """The sum at which a limit counts as reached, with room for rounding."""
        lawful = self.limit_allowed and limit_percent == self.critical_percent
        return limit_percent + (_ROUNDING_PERCENT if lawful else -_ROUNDING_PERCENT)

    def time_left_s(
        self, dose_percent: float, level_dba: float, limit_percent: float
    ) -> float | None:
        """How long a level may go on. None when it is too low ever to reach the limit."""
        if dose_percent >= self.trips_at_percent(limit_percent):
            return 0.0
        rate = self.percent_per_s(level_dba)
        return max(limit_percent - dose_percent, 0.0) / rate if rate else None


_EQUAL_ENERGY_DB = 10 * math.log10(2)
_EU_LOWER_ACTION_POINTS = 100 * 10 ** ((80 - 85) / 10)

SCHEMES: dict[SchemeName, Scheme] = {
    scheme.name: scheme
    for scheme in (
        Scheme("niosh", "NIOSH", 85, 3, 80, 10, 50, 100),
        Scheme("osha_action", "OSHA action level", 90, 5, 80, 16.61, 25, 50),
        Scheme("osha_pel", "OSHA PEL", 90, 5, 90, 16.61, 50, 100, limit_allowed=True),
        # Its dose is the UK's exposure points: 100 at the upper action value.
        Scheme(
            "eu", "EU and UK", 85, _EQUAL_ENERGY_DB, -math.inf, 10, _EU_LOWER_ACTION_POINTS, 100
        ),
    )
}

_CRITERIA_DBA = np.array([[scheme.criterion_dba] for scheme in SCHEMES.values()], dtype=float)
_EXCHANGES_DB = np.array([[scheme.exchange_db] for scheme in SCHEMES.values()], dtype=float)
_THRESHOLDS_DBA = np.array([[scheme.threshold_dba] for scheme in SCHEMES.values()], dtype=float)


def doses_percent(levels_dba: Floats, durations_s: Floats) -> Floats:
    """The dose of each level: one row a scheme, in the order of ``SCHEMES``. NaN adds nothing."""
    doses = np.exp2((levels_dba - _CRITERIA_DBA) / _EXCHANGES_DB) * (
        durations_s * 100 / REFERENCE_S
    )
    return np.where(levels_dba >= _THRESHOLDS_DBA, doses, 0.0)
