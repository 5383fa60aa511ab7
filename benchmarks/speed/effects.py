"""What the effects add to a fit, and what `effect` costs on all the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.trials import RIGHT_MODEL, Trial
from benchmarks.speed.bench import SAMPLES, Bench, medians, once, ratio
from benchmarks.speed.growth import in_new_process
from benchmarks.table import Line


def effects(bench: Bench) -> Iterator[Line]:
    simulate = partial(sar_spark.simulate, samples=SAMPLES, engine="local")
    paper, lasting = simulate(), simulate(stay=0.98, process_variance=0.2)
    for what, rows, options, most in [
        ("the paper's system", paper, {}, 1.25),
        ("both noises and lasting modes", lasting, {}, 1.25),
        ("the same, with a driver", lasting, {"switch_by": "u:1"}, 1.25),
        ("a trial, under `hurdle`", Trial(minutes=SAMPLES // 10).rows(0), RIGHT_MODEL, 1.25),
        ("the paper's system, `algebraic`", paper, {"method": "algebraic"}, 1.25),
    ]:
        times = _with_and_without(partial(as_given.identify, rows, engine="local", **options), 9)
        yield ratio(f"A fit of 10⁵ samples of {what}, against no effects", *times, most)

    cohort, _ = bench.cohort(), bench.spark
    run = partial(as_given.identify, cohort, engine="spark")
    for method in "auto", "algebraic":
        times = _with_and_without(partial(run, method=method), 5)
        yield ratio(f"--method {method} on 4·10⁷ rows, against no effects", *times, 1.05)
    paper_pass, model = partial(run, method="algebraic"), bench.scratch / "effects"
    paper_pass(output=model)
    ask = partial(sar_spark.effect, model, cohort, horizon=30, engine="spark")
    ours, theirs = medians(ask, partial(_without_effects, paper_pass))
    yield ratio("`effect` on those rows with a horizon of 30, against `algebraic`", ours, theirs, 5)
    large, small = (
        in_new_process(data, 1, 0, model=str(model), horizon=30)["the Python driver"]
        for data in (cohort, min(cohort.iterdir()))
    )
    what = f"`effect` on {len(list(cohort.iterdir()))} times the rows: peak memory of the driver"
    yield ratio(what, large, small, 1.3, "MB")


def _with_and_without(run: Callable[[], Any], rounds: int) -> tuple[float, float]:
    """Time the effects within each run, since two runs differ by more than they take."""
    from sar_spark.pipeline import concluding

    real, spent = concluding.with_effects, []

    def timed(*given: Any) -> Any:
        found = []
        spent.append(once(lambda: found.append(real(*given))))
        return found[0]

    with mock.patch.object(concluding, "with_effects", timed):
        wholes = [once(run) for _ in range(1 + rounds)]
    pairs = sorted(zip(wholes[1:], spent[1:], strict=True), key=lambda pair: pair[1] / pair[0])
    whole, own = pairs[rounds // 2]
    return whole, whole - own


def _without_effects(run: Callable[[], Any]) -> None:
    from sar_spark.pipeline import concluding

    with mock.patch.object(concluding, "with_effects", lambda model, _: (model, [])):
        run()
