"""The verdict's checks and the steps of a refinement, as `model.json` holds them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypedDict


class Check(TypedDict):
    name: str
    passed: bool
    finding: str  # of one that passed, a note or nothing
    options: list[str]  # the words of a command line; they were tried, and helped


class RefinementStep(TypedDict):
    check: (
        str  # whose advice it follows; "simpler" if it takes back what a later step made needless
    )
    options: list[str]  # added, or in place of the same flags
    dropped: list[str]
    overrides: list[str]  # the flags among those that the user had given
    gain: float  # of held-out log score
    stderr: float


def read_check(stored: Mapping[str, Any]) -> Check:
    return Check(
        name=str(stored["name"]),
        passed=bool(stored["passed"]),
        finding=str(stored.get("finding") or ""),
        options=_words(stored, "options"),
    )


def read_step(stored: Mapping[str, Any]) -> RefinementStep:
    return RefinementStep(
        check=str(stored["check"]),
        options=_words(stored, "options"),
        dropped=_words(stored, "dropped"),
        overrides=_words(stored, "overrides"),
        gain=float(stored["gain"]),
        stderr=float(stored["stderr"]),
    )


def _words(stored: Mapping[str, Any], key: str) -> list[str]:
    return list(map(str, stored.get(key) or ()))
