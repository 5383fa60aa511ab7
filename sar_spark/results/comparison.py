"""What `--compare` found. These records are stored as they are."""

from __future__ import annotations

from typing import TypedDict


class Difference(TypedDict):
    """The test of one parameter of one mode: a group against the first, or a slope."""

    mode: int
    parameter: str  # a column of `subjects.parquet`
    term: str  # the level that is set against the first, or the column of a slope
    estimate: float
    stderr: float
    lower: float  # of the 95% interval
    upper: float
    p_value: float
    p_adjusted: float  # for all the comparisons made


class GroupMean(TypedDict):
    """One group's mean of one parameter of one mode."""

    mode: int
    parameter: str
    estimate: float
    stderr: float


class Group(TypedDict):
    """The subjects that share a value in the compared column."""

    name: str
    subjects: int
    means: list[GroupMean]


class Groups(TypedDict):
    """The compared column and its groups. A slope has no `levels`."""

    column: str
    subjects: int  # that have a value in it
    centre: float | None  # of a number: its mean, at which the slopes are taken
    levels: list[Group]
