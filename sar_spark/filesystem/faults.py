"""Classifies the errors of remote stores, which PyArrow tells apart only by their text."""

from __future__ import annotations

import re

from sar_spark.errors import InputError

_TRANSIENT = re.compile(
    r"AWS Error (SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|THROTTLING|NETWORK_CONNECTION"
    r"|REQUEST_TIMEOUT)|(HTTP status|Status Code:?|HTTP Error:?) (429|5\d\d)\b"
    r"|google::cloud::Status\((UNAVAILABLE|RESOURCE_EXHAUSTED|DEADLINE_EXCEEDED|INTERNAL)"
    r"|\b(503 (Service|Slow|The server is busy)|ServerBusy)"
)
_DENIED = re.compile(
    r"AWS Error (ACCESS_DENIED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH)|ExpiredToken"
    r"|(HTTP status|Status Code:?|HTTP Error:?) 40[13]\b"
    r"|google::cloud::Status\((PERMISSION_DENIED|UNAUTHENTICATED)"
    r"|\b(403 (Forbidden|This request is not auth|Server failed to auth)"
    r"|AccessDeniedException|AccessControlException)"
)
_NETWORK = re.compile(r"AWS Error|curl|google::cloud|Azure|HDFS|timed? ?out|Connection", re.I)
_BARRED = re.compile(r"denied|AccessControl|\b403\b|Not a directory|IllegalArgument", re.I)


class AccessError(InputError):
    """The file system refused or failed, which says nothing against the file's content."""


def store_fault(text: str) -> str | None:
    """Returns the line of a task's stack trace that holds a store's answer, if there is one."""
    return next((line.strip() for line in text.splitlines() if advice_on(line)), None)


def is_transient(text: str) -> bool:
    """Whether the store is only busy or out of reach."""
    return bool(_TRANSIENT.search(text))


def is_denial(text: str) -> bool:
    return bool(_DENIED.search(text))


def is_store_failure(text: str) -> bool:
    """Whether the store or the way to it failed, and not the file's content."""
    return bool(_NETWORK.search(text)) or is_transient(text)


def is_barred(text: str) -> bool:
    """Whether a folder may not be listed, or cannot have such a name."""
    return bool(_BARRED.search(text))


def advice_on(text: str) -> str | None:
    """Returns what the user can do about a store's error, or None for any other error."""
    if is_transient(text):
        return "The store is busy or out of reach, and nothing is lost. Try again later."
    if is_denial(text):
        return "The store denies access. Check the credentials, and their rights to this path."
    return None


def explain_store(error: OSError) -> str | None:
    """Returns a store's error with its advice added once, or None for any other error."""
    advice = advice_on(str(error))
    return advice and f"{str(error).removesuffix(advice).rstrip('. ')}. {advice}"
