"""How much a hearing protector takes off an A-weighted level."""

from typing import Literal, TypeAlias

Method: TypeAlias = Literal["nrr_derated", "nrr", "snr", "fit_test"]

# Ratings are made for C-weighted levels. OSHA allows 7 dB for using an A-weighted one.
C_MINUS_A_DB = 7.0
# The UK's allowance for protectors as people really wear them.
_REAL_WEAR_DB = 4.0


def attenuation_db(method: Method, rating_db: float, c_minus_a_db: float = C_MINUS_A_DB) -> float:
    """``nrr`` is OSHA's Appendix B, ``nrr_derated`` halves that, ``fit_test`` is measured.

    ``c_minus_a_db`` is how far the noise's C-weighted level lies above its A-weighted one.
    """
    by_method = {
        "nrr": rating_db - c_minus_a_db,
        "nrr_derated": (rating_db - c_minus_a_db) / 2,
        "snr": rating_db - c_minus_a_db - _REAL_WEAR_DB,
        "fit_test": rating_db,
    }
    return max(by_method[method], 0.0)
