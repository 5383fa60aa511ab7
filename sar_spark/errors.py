"""The errors that users are meant to see, and the one that makes a pass start over."""

from typing import Any


class InputError(ValueError):
    """The options or the data cannot be used. The message names the cause and what to try."""

    file: str | None = None  # the one input file that is at fault; "" if no one file is


class UnsettledError(InputError):
    """The input can be read in several ways, and an option must say which is meant.

    `option` is the one in doubt, and `remedy` has options that would do, for `inspect` to try.
    """

    def __init__(self, message: str, option: str = "", remedy: Any = None) -> None:
        super().__init__(message)
        self.option, self.remedy = option, dict(remedy or {})


class VerdictError(RuntimeError):
    """A fit with `strict=True` ended with a verdict other than `ok`.

    The results are written all the same, and `model` holds them.
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.model = model

    def __str__(self) -> str:
        return f"The verdict is {self.model.verdict.status}. {' '.join(self.model.verdict.reasons)}"


class ReplanError(Exception):
    """A task found that the data is not as its pass assumed. The driver takes another way."""
