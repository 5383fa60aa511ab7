"""A rounded value is scored by its probability, in every family and on every scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.chains import Chain
from benchmarks.accuracy.meaning import COUNTS, GLUCOSE, WORN, least_deviation, zeros_apart
from sar_spark.likelihood.decode import score
from sar_spark.model.families import FAMILIES
from sar_spark.model.parameters import Parameters
from sar_spark.model.rounding import Rounding, rounding_of
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import TRANSFORMS
from tests.likelihood.systems import cut


def repeating(family, transform, variance, step=1.0, noise=0.0):
    """One mode that says that the value repeats."""
    rounding = Rounding(step, True, transform)
    spec = Spec(1, 1, 0, (), family=FAMILIES[family], rounding=rounding)
    zeros = np.array([[[-1.0, 0.0]]]) if family == "hurdle" else None
    shape = np.array([5, 1e-6, 1e-6]) if family == "student" else None
    return Parameters.of_one_output(
        spec, [[1.0]], noise, [variance], transition=np.eye(1), zero_weights=zeros, shape=shape
    )


def probability(model, before, value):
    forward = TRANSFORMS.get(model.spec.rounding.transform, np.positive)
    found = score(model, cut(forward([[before, value]]), 1)).log_density
    return np.exp(found) * model.spec.rounding.step


@pytest.mark.parametrize("transform", [None, "log1p", "sqrt"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("variance", "step"), [(1e-6, 1.0), (0.04, 1.0), (0.01, 0.5)])
def test_the_probabilities_of_all_values_add_up_to_one(family, transform, variance, step):
    model = repeating(family, transform, variance, step, variance * (family == "gaussian") / 4)
    each = [probability(model, 8.0, value) for value in np.arange(0, 60, step)]
    assert sum(each) == pytest.approx(1, abs=1e-3 if family == "student" else 1e-6)
    assert max(each) <= 1 + 1e-12


@pytest.mark.parametrize("value", [0, 1, 2, 40, 30_000])
def test_a_count_has_the_probability_of_its_interval(value):
    law, zero = norm(np.log1p(2), 0.5), expit(-1)
    above = law.sf(np.log1p(value + 0.5))
    expected = (
        (1 - zero) * (law.sf(np.log1p(value - 0.5)) - above) if value else 1 - above * (1 - zero)
    )
    found = probability(repeating("hurdle", "log1p", 0.25), 2, value)
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_fine_step_gives_the_density():
    model, spans = repeating("gaussian", None, 1.0, 0.01), cut([[0.3, 1.2, -0.5, 4.0]], 1)
    plain = replace(model, spec=replace(model.spec, rounding=Rounding()))
    assert score(model, spans).log_density == pytest.approx(
        score(plain, spans).log_density, abs=1e-8
    )


@pytest.mark.parametrize(
    ("spoil", "step", "is_coarse"),
    [
        (lambda y: y, 0, False),
        (lambda y: y.round(1), 0.1, True),
        (lambda y: (30 * y).round(), 1, False),
        (lambda y: (18 * y).round() / 18, 1 / 18, False),
        (lambda y: np.where(np.arange(len(y)) % 30, y.round(1), y.round(3)), 0.1, True),
        (lambda y: y.round(1) + 1e-15 * (np.arange(len(y)) % 2), 0.1, True),
        (lambda y: np.expm1(8 * (y - 7).clip(0)).round(), 1, True),
        (lambda y: 5.0 * (y > 8), 5, True),
        (lambda y: (y - 8).clip(0), 0, False),
    ],
    ids=[
        "none",
        "tenths",
        "fine",
        "converted",
        "interpolated",
        "last digits",
        "skewed",
        "on or off",
        "zeros",
    ],
)
@pytest.mark.parametrize("transform", [None, "log1p"])
def test_the_step_is_found(spoil, step, is_coarse, transform):
    y = spoil(np.random.default_rng(0).normal(8, 0.7, 20_000))
    found = rounding_of(cut(np.log1p(y) if transform else y, 1), transform)
    assert (found.step, found.is_coarse) == (pytest.approx(step), is_coarse)


@pytest.mark.parametrize("step", [0.0, 0.5])
def test_the_scale_on_which_the_data_were_made_scores_best(step):
    rows = Chain(intercepts=(0.6, 1.2), a=(0.7, 0.7), deviation=0.2).rows(0)
    counts = np.expm1(rows["y"])
    rows["y"] = np.round(counts / step) * step if step else counts
    scores = {}
    for transform in None, "sqrt", "log1p":
        model = as_given.identify(rows, intercept=True, transform=transform, noise_variance=0)
        scores[transform] = sar_spark.score(model, rows)["log_score"]
        assert scores[transform] == pytest.approx(model.log_likelihood / model.data.windows)
    assert scores[None] < scores["sqrt"] < scores["log1p"] < scores[None] + 0.5


def test_no_mode_is_spent_on_repeats():
    rows = Chain(intercepts=(0.0, 0.3), a=(0.95, 0.95), deviation=0.5, step=1.0).rows(0)
    assert (rows["y"].diff() == 0).mean() > 0.5
    model = as_given.identify(rows, intercept=True)
    np.testing.assert_allclose([mode.process_variance for mode in model.modes], 0.25, rtol=0.25)
    assert model.log_likelihood < 0 and "steps of 1," in model.summary(verbose=True)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), [("nhanes_218_long", WORN), ("sleep_diary", {})])
def test_counts_have_a_mode_of_rest(real_data, name, options):
    model = as_given.identify(real_data / f"{name}.csv.gz", intercept=True, **COUNTS, **options)
    assert zeros_apart(model) >= 0.6 and least_deviation(model) > 0.4


@pytest.mark.slow
def test_runs_of_one_count_get_no_mode(real_data):
    rows = pd.read_csv(real_data / "nhanes_218_long.csv.gz").query("seqn % 4 == 0 and wear == 1")
    counts, random = rows["counts"].to_numpy(copy=True), np.random.default_rng(0)
    for start in random.choice(len(counts) - 15, len(counts) // 800):
        counts[start : start + random.integers(2, 15)] = random.integers(2, 8)
    model = as_given.identify(rows.assign(counts=counts), intercept=True, **COUNTS, **WORN)
    assert zeros_apart(model) >= 0.6 and least_deviation(model) > 0.4


@pytest.mark.slow
def test_no_mode_of_glucose_sits_on_the_floor(real_data):
    model = as_given.identify(real_data / "glucose.csv.gz", modes=4, **GLUCOSE)
    assert model.spec.rounding.step == 0.1 and least_deviation(model) > 0.05
    assert "at_floor" not in [check["name"] for check in model.verdict.checks]
