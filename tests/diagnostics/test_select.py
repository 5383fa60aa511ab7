from dataclasses import replace

import pytest

import sar_spark
from benchmarks.accuracy.likelihood import written
from sar_spark.diagnostics.selection import select
from sar_spark.errors import InputError
from sar_spark.model.spec import Noise, Spec
from sar_spark.model.switching import Known
from sar_spark.report.advice import wording_refusals
from tests.diagnostics.samples import sample_of
from tests.likelihood.systems import PAPER, cut, paper, simulate, system

BOUNDS = Spec(modes=3, na=2, nc=2)


@wording_refusals()
def selected(spans, bounds):
    return select(sample_of(spans, bounds), bounds)


@pytest.mark.parametrize(
    "truth",
    [
        system(Spec(1, 2, 1), [[0.6, -0.3, 1]], 0.5, 0.2),
        paper(0.5),
        system(
            Spec(3, 1, 2),
            [[0.8, 1, 0.5], [0.2, -1, 0.4], [-0.6, 0.5, -0.8]],
            0.3,
            0.1,
            0.95,
        ),
    ],
    ids=["one", "two", "three"],
)
def test_it_finds_the_structure_and_shows_why(truth):
    chosen, table = selected(cut(simulate(truth, 4000).values, 2), BOUNDS)
    assert chosen == truth.spec
    (row,) = (row for row in table if row.chosen)
    assert (row.modes, row.na, row.nc) == (chosen.modes, chosen.na, chosen.nc)
    assert {row.modes for row in table} == {1, 2, 3}
    best = max(table, key=lambda row: row.log_score)
    assert best.stderr == 0
    assert best.log_score - row.log_score <= 2 * row.stderr + 2 / 3998


def test_without_an_input():
    truth = system(Spec(2, 1, 0, (), True), [[0.9, 0.1], [0.5, 3.0]], 0.0, 0.2, 0.95)
    bounds = replace(truth.spec, na=3, noise=Noise(variance=0.0))
    spans = cut(simulate(truth, 3000).values, 3)
    assert selected(spans, bounds)[0] == replace(bounds, na=1)


def test_known_modes_are_not_up_for_choice():
    run = simulate(paper(0.5, 0.2, 0.9), 3000)
    spans = cut(run.values, 2, known=run.modes)
    known = Known(("a", "b"))
    chosen, table = selected(spans, replace(BOUNDS, modes=2, switching=known))
    assert chosen == replace(PAPER, switching=known)
    assert {row.modes for row in table} == {2}


def test_a_short_series_gets_a_small_structure():
    truth = system(replace(PAPER, modes=1), [[0.5, 1.0]], 0.1, 0.1)
    spans = cut(simulate(truth, 45).values, 2)
    assert selected(spans, BOUNDS)[0] == truth.spec


def test_a_mode_that_fits_a_handful_of_windows_exactly_does_not_win():
    rows = sar_spark.simulate(
        written([([0.6, -0.3], [1.0])], 0.5, 0.2, 1.0), samples=1000, seed=103
    )
    model = sar_spark.identify(rows, select=True, modes=3, na=3, nc=3)
    best = max(model.diagnostics["selection"], key=lambda row: row["log_score"])
    assert best["modes"] > 1
    assert (model.spec.modes, model.spec.na, model.spec.nc) == (1, 2, 1)


def test_too_few_windows_are_refused():
    with pytest.raises(InputError, match="at least 40 windows and there are 28"):
        selected(cut(simulate(paper(0.5), 30).values, 2), BOUNDS)
