"""A computation as pure functions that pass messages, which either engine can run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

# A key of the next stage, or None for any of them, and a picklable payload.
Message = tuple[int | None, Any]
Step = Callable[[Iterator[Any]], Iterator[Message]]


class Input(NamedTuple):
    """`apply` runs once on what each task yields, and on each partition of each frame."""

    tasks: Sequence[Callable[[], Iterator[Any]]]
    frames: Sequence[tuple[Any, Callable[[Iterator[pa.RecordBatch]], Iterator[Any]]]]
    apply: Step


class Stage(NamedTuple):
    """`apply` runs once for each key in use, on its payloads, in an order that never varies."""

    keys: int
    apply: Step
    joined: Input | None = None  # sends this stage further messages


class Flow(NamedTuple):
    label: str  # for progress
    input: Input
    stages: Sequence[Stage] = ()
    partitions: int | None = None  # of each shuffle; by default several keys share one


class Engine(Protocol):
    name: str
    cores: int
    spark: Any  # the session, or None

    def collect(self, flow: Flow) -> list[Any]:
        """The last stage's payloads, which are few."""

    def stream(self, flow: Flow) -> Iterator[Any]:
        """The last stage's payloads, without holding them all."""

    def table(self, flow: Flow, schema: pa.Schema) -> Any:
        """Payloads that are record batches, as a lazy Spark DataFrame or a RecordBatchReader."""


def forward(payloads: Iterator[Any]) -> Iterator[Message]:
    return ((None, payload) for payload in payloads)
