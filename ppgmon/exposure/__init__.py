"""Noise dose: sound levels in, a working day's exposure under every scheme out."""

from ppgmon.exposure.days import WorkingDays
from ppgmon.exposure.log import SoundLog
from ppgmon.exposure.protectors import attenuation_db
from ppgmon.exposure.schemes import SCHEMES, Scheme
from ppgmon.exposure.totals import Exposure, weekly_lex_dba

__all__ = [
    "SCHEMES",
    "Exposure",
    "Scheme",
    "SoundLog",
    "WorkingDays",
    "attenuation_db",
    "weekly_lex_dba",
]
