"""The one error that users are meant to see."""


class InputError(ValueError):
    """The options or the data cannot be used. The message names the cause and what to try."""
