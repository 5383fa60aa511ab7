"""What the verdict's checks add to a fit that passes them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import sar_spark
from benchmarks import as_given
from benchmarks.speed.bench import SAMPLES, Bench, medians, ratio
from benchmarks.table import Line


def checks(bench: Bench) -> Iterator[Line]:
    for what, scenario in {
        "the paper's system": {},
        "both noises and lasting modes": {"stay": 0.98, "process_variance": 0.2},
    }.items():
        rows = sar_spark.simulate(samples=SAMPLES, engine="local", **scenario)
        run = partial(_passing, rows, engine="local")
        times = medians(run, partial(_unchecked, run), rounds=9)
        yield ratio(
            f"The default fit of 10⁵ samples of {what}, against no checks", times[0], times[1], 2
        )
    for method in "auto", "algebraic":
        assert bench.spark
        run = partial(_passing, bench.cohort(), engine="spark", method=method)
        times = medians(run, partial(_unchecked, run), rounds=7)
        yield ratio(f"--method {method} on 4·10⁷ rows, against no checks", times[0], times[1], 1.1)


def _passing(data: Any, **options: Any) -> None:
    if (verdict := as_given.identify(data, **options).verdict).status != "ok":
        raise SystemExit(f"The benchmark's model must pass its checks: {verdict.reasons}")


def _unchecked(run: Callable[[], None]) -> None:
    from sar_spark.pipeline import concluding
    from sar_spark.results.model import Verdict

    with mock.patch.multiple(
        concluding, validation_sample=mock.Mock(), judge=lambda *_: (Verdict(), {})
    ):
        run()
