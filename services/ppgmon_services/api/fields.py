"""Request types that several routes share."""

import re
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict

_YEARS = range(1970, 2200)


def _restore_plus(given: Any) -> Any:
    """An unescaped "+" in a query string arrives as a space."""
    if isinstance(given, str) and " " in given:
        return re.sub(r"(?<=:\d\d)([.\d]*) (\d\d:\d\d)$", r"\1+\2", given)
    return given


def _within_years(moment: datetime) -> datetime:
    if moment.year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    return moment


Time = Annotated[AwareDatetime, BeforeValidator(_restore_plus), AfterValidator(_within_years)]
"""RFC 3339, with its offset."""


class Body(BaseModel):
    """A misspelt key is refused, not ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
