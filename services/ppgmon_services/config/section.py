"""The base of every configuration table."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    """Refuses a key it does not know, and names the nearest one that it does."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    nearest = get_close_matches(str(key).lower(), known, n=1, cutoff=0)[0]
                    raise ValueError(f"unknown key '{key}'; the nearest valid one is '{nearest}'")
        return given
