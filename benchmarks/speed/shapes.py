"""`fit` on the shapes that studies use: its time beside dynamax, its maximum beside the release."""

from __future__ import annotations

import logging
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from itertools import cycle, islice, product
from pathlib import Path
from typing import Any

import numpy as np

import sar_spark
from benchmarks import as_given
from benchmarks.random_systems import Shape, random_recording
from benchmarks.speed.bench import Bench, Turns, medians, ratio
from benchmarks.speed.peers import absent, dynamax_fit
from benchmarks.speed.revisions import environment_of, tree_of
from benchmarks.table import Line

RELEASE = "b0f5b3f"
SHAPES = Shape(2, 2, 2), Shape(3, 2, 2), Shape(4, 3, 2)
SHORT, LONG = 20_000, 200_000
CASES = [*((shape, SHORT) for shape in SHAPES), (SHAPES[1], LONG)]
TIMED_SYSTEMS, SCORED_SYSTEMS = 8, 50
# Each kind of fit: whether its data has measurement noise, its options, and its target.
FITS: dict[str, tuple[bool, dict[str, Any], float]] = {
    "both noises": (True, {}, 2),
    "`--noise-variance 0`": (False, {"noise_variance": 0}, 0.5),
    "`--noise-variance 0` where y does have noise": (True, {"noise_variance": 0}, 0.5),
}


def shapes(bench: Bench) -> Iterator[Line]:
    """Times are means over the systems, so that a slow one counts."""
    has_peer, seeds = find_spec("dynamax") is not None, range(bench.scaled(TIMED_SYSTEMS))
    if not has_peer:
        yield absent("dynamax")
    for shape in SHAPES:
        means = {}
        for samples in SHORT, LONG:
            is_raced = has_peer and (shape, samples) in CASES
            times = np.array([_seconds(shape, samples, seed, is_raced) for seed in seeds])
            means[samples] = times.mean(axis=0)
            for place, (fit, (*_, most)) in enumerate(FITS.items() if is_raced else ()):
                what = f"{shape} on {samples:,} samples, {fit}, against dynamax"
                what += f" (slowest system {times[:, place].max():.2f} s)"
                yield ratio(what, means[samples][place], means[samples][-1], most)
        for fit, short, long in zip(FITS, means[SHORT], means[LONG], strict=False):
            yield ratio(f"{shape}, {fit}: {SHORT:,} samples against {LONG:,}", short, long, 1)


def shape_turns(bench: Bench) -> Turns:
    """Each figure is the time of fitting all the systems of one shape."""
    seeds = range(bench.scaled(TIMED_SYSTEMS))
    for (shape, samples), (fit, (noisy, options, _)) in product(CASES, FITS.items()):
        data = [random_recording(shape, samples, seed, noisy) for seed in seeds]
        work = partial(_fit_each, data, shape.options | options)
        yield from bench.timed(f"{shape} on {samples:,} samples, {fit}", work, 3)


def _fit_each(data: list[Any], options: dict[str, Any]) -> None:
    for y, u in data:
        as_given.fit(y, u, **options)


def _seconds(shape: Shape, samples: int, seed: int, with_peer: bool) -> list[float]:
    works = [
        partial(as_given.fit, *random_recording(shape, samples, seed, noisy), **shape.options, **o)
        for noisy, o, _ in FITS.values()
    ]
    peer = partial(dynamax_fit, *random_recording(shape, samples, seed), *shape)
    return medians(*works, *[peer] * with_peer)


def maxima(bench: Bench) -> Iterator[Line]:
    """Both models are scored on all the windows by this tree, so neither figure is extrapolated."""
    count, release = bench.scaled(SCORED_SYSTEMS), tree_of(bench, RELEASE)

    def fit_by_release(folder: Path) -> None:
        words = [sys.executable, "-m", __name__, str(count), str(folder)]
        subprocess.run(words, cwd=release, env=environment_of(release), check=True)

    folder = bench.folder(f"models-{RELEASE}", fit_by_release)
    logging.getLogger("sar_spark").setLevel(logging.ERROR)  # `score` repeats each verdict
    gains: dict[str, list[float]] = {}
    for fit, name, data, options in _systems(count):
        ours, theirs = (
            sar_spark.score(model, *data)
            for model in (as_given.fit(*data, **options), folder / name)
        )
        gains.setdefault(fit, []).append(
            (ours["log_score"] - theirs["log_score"]) * ours["windows"]
        )
    for fit, found in gains.items():
        what = f"Log-likelihood less the release's on {count} random systems, {fit}"
        yield what, f"{min(found):+.2f} to {max(found):+.2f}", "−0.5 or more", min(found) >= -0.5


def _systems(count: int) -> Iterator[tuple[str, str, Any, dict[str, Any]]]:
    for seed, (shape, samples) in enumerate(islice(cycle(CASES), count), TIMED_SYSTEMS):
        for place, (fit, (noisy, options, _)) in enumerate(FITS.items()):
            data = random_recording(shape, samples, seed, noisy)
            yield fit, f"{seed}-{place}.json", data, shape.options | options


def _save_models(count: int, folder: Path) -> None:
    for _, name, data, options in _systems(count):
        as_given.fit(*data, **options).save(folder / name)


if __name__ == "__main__":
    _save_models(int(sys.argv[1]), Path(sys.argv[2]))
