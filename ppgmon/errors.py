"""The errors that ppgmon raises on purpose."""


class InputError(ValueError):
    """The caller's input cannot be used. The message is one line: the cause, then the remedy."""


class MissingExtraError(InputError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f"{purpose} needs the '{extra}' extra: run pip install '.[{extra}]' in the checkout"
        )
