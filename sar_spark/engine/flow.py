"""`Flow`: a computation as pure functions that pass keyed messages, which either engine can run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

# A key of the next stage, or None for any of them, and a picklable payload.
Message = tuple[int | None, Any]
Step = Callable[[Iterator[Any]], Iterator[Message]]


class Input(NamedTuple):
    """The map side of a flow: where its items come from, and the function that takes them.

    `apply` runs once on what each task yields, and once on each partition of each DataFrame.
    """

    tasks: Sequence[Callable[[], Iterator[Any]]]
    frames: Sequence[tuple[Any, Callable[[Iterator[pa.RecordBatch]], Iterator[Any]]]]
    apply: Step


class Stage(NamedTuple):
    """A shuffle by key, and the function that follows it.

    `apply` runs once for each key in use, on that key's payloads, in an order that never varies.
    """

    keys: int
    apply: Step
    joined: Input | None = None  # sends this stage further messages


class Flow(NamedTuple):
    """An input, and the stages through which its messages pass in turn."""

    label: str  # for progress
    input: Input
    stages: Sequence[Stage] = ()
    partitions: int | None = None  # of each shuffle; by default several keys share one


class Engine(Protocol):
    """Runs flows. `LocalEngine` and `SparkEngine` give the same results."""

    name: str
    cores: int
    spark: Any  # the session, or None

    def collect(self, flow: Flow) -> list[Any]:
        """Runs the flow and returns the last stage's payloads, which must be few."""

    def stream(self, flow: Flow) -> Iterator[Any]:
        """Runs the flow and yields the last stage's payloads, without holding them all."""

    def table(self, flow: Flow, schema: pa.Schema) -> Any:
        """Returns payloads that are record batches as a lazy DataFrame or RecordBatchReader."""


def forward(payloads: Iterator[Any]) -> Iterator[Message]:
    """A step that sends each payload on unchanged, to any key."""
    return ((None, payload) for payload in payloads)
