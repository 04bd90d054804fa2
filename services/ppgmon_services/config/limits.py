"""How much one caller may ask of the service."""

from pydantic import Field

from ppgmon_services.config.section import Section


class Limits(Section):
    """Each applies to one token or session."""

    pushes_per_s: float = Field(default=5000, gt=0)
    """500 workers who push four times a second need 2,000."""
    requests_per_s: float = Field(default=500, gt=0)
    open_connections: int = Field(default=2000, ge=1)
    """Requests being answered, and websockets."""
