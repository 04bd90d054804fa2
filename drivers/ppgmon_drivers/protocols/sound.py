"""What the sound level meters share: which readings count towards a dose."""

from ppgmon_drivers.frames import Kind
from ppgmon_drivers.protocols.events import Event, Notice, Value, within

PLAUSIBLE_DBA = (10, 160)
HOLDING = "The meter is in a hold mode, so its level is not live: switch HOLD, MAX and MIN off"
NOT_A_WEIGHTED = "The meter is set to C weighting, which gives no dose: switch it to dBA"
NO_LEVEL = "The meter gives no usable level: check its range and its microphone"


def level(level_dba: float, warning: str = "") -> list[Event]:
    if within(level_dba, *PLAUSIBLE_DBA) is None:
        return refuse(NO_LEVEL)
    return [Value(Kind.NOISE_DBA, level_dba), Notice("meter", warning)]


def refuse(why: str) -> list[Event]:
    return [Value(Kind.NOISE_DBA, None), Notice("meter", why)]
