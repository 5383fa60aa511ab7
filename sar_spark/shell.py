"""Quotes the commands and hints that are printed, so that a shell takes users' text as text."""

import re
import shlex
from collections.abc import Iterable

# A terminal acts on these, or cannot show them: controls, and the bytes of a name that is no UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]")


def command_text(words: Iterable[str]) -> str:
    """Return the line that a shell splits into these words."""
    return " ".join(map(_quoted, words))


def option_words(flag: str, value: object) -> list[str]:
    """Return a flag and its value as the words of a command.

    A value that starts with a dash is joined with `=`, or it would be taken for the next flag.
    """
    text = str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def option_text(flag: str, value: object) -> str:
    """Return a flag and its value, quoted as a message shows them."""
    return command_text(option_words(flag, value))


def _quoted(word: str) -> str:
    if not _UNPRINTABLE.search(word):
        return shlex.quote(word)
    # The quote is in octal too, so that a shell with no $'…' still sees one quoted word.
    octets = word.encode(errors="surrogateescape")
    spelled = (chr(n) if 32 <= n < 127 and n not in b"'\\" else f"\\{n:03o}" for n in octets)
    return f"$'{''.join(spelled)}'"
