"""Refusals that the API tells apart. Any other InputError is a 422."""

from ppgmon.errors import InputError


class NotFoundError(InputError):
    """The thing named does not exist."""


class ConflictError(InputError):
    """The request contradicts what is already there."""


class ForbiddenError(InputError):
    """The caller's role does not allow this."""


class UnavailableError(InputError):
    """It cannot be done now and nothing was stored; the same request may succeed later."""


class TooFrequentError(InputError):
    """The caller must wait before asking again."""

    def __init__(self, cause: str, wait_s: float) -> None:
        super().__init__(cause)
        self.wait_s = wait_s
