"""Data for which the model does not hold, or that cannot identify it."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.model.spec import Noise, Spec
from sar_spark.moments import checks, weighted
from sar_spark.moments.known import fit_known_modes
from sar_spark.moments.noise_search import AT_BOUND
from sar_spark.report.advice import worded
from sar_spark.store.model_schema import write_diagnostics
from tests.moments.systems import (
    LEVELS,
    ONE,
    ONE_MODE,
    PAPER,
    PAPER_MODES,
    THREE,
    THREE_MODES,
    fits,
    simulate,
    table_of,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS = 50_000


def paper(variance=0.5, rows=ROWS, **given):
    return simulate(PAPER, PAPER_MODES, rows, variance, **given)


def is_unreliable(estimate, words=""):
    grave = (finding for finding in estimate.findings if finding.severity == "unreliable")
    return any(words in worded(finding, estimate.spec, {}) for finding in grave)


def assert_both_find(finding, values, spec, **noise):
    for estimate in fits(values, spec, **noise):
        assert finding in estimate.findings


@pytest.mark.parametrize("variance", [0, 1e-4, 1])
@pytest.mark.parametrize(
    ("truth", "asked"),
    [
        ((ONE, ONE_MODE), PAPER),
        ((ONE, ONE_MODE), replace(PAPER, modes=3)),
        ((PAPER, PAPER_MODES), replace(PAPER, modes=3)),
        ((PAPER, PAPER_MODES), replace(PAPER, na=2, nc=2)),
    ],
)
def test_too_large_a_model_has_a_wide_null_space(truth, asked, variance):
    for seed in range(3):
        assert_both_find(checks.WIDE_NULL_SPACE, simulate(*truth, ROWS, variance, seed), asked)


def on_a_cone(rows, bend):
    """y[k]² = u[k-1]² + bend · v[k-1]², which is a product of planes only if bend is zero."""
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2, rows))
    y = rng.choice([-1, 1], rows) * np.sqrt(inputs[0] ** 2 + bend * inputs[1] ** 2)
    return np.vstack([np.roll(y, 1), inputs])


@pytest.mark.parametrize(("rows", "bend"), [(ROWS, 1), (200, 1), (200, 0.02)])
def test_a_polynomial_that_does_not_factor(rows, bend):
    assert_both_find(checks.NO_FACTORS, on_a_cone(rows, bend), Spec(2, 0, 1, ("u", "v")))


def test_a_polynomial_that_does_not_factor_under_noise():
    values = on_a_cone(ROWS, 1)
    values[0] += 0.3 * np.random.default_rng(1).normal(size=ROWS)
    algebraic, refined = fits(values, Spec(2, 0, 1, ("u", "v")))
    assert checks.NO_FACTORS in algebraic.findings
    assert is_unreliable(refined, "moment conditions")


def test_a_search_that_ends_at_its_bound():
    assert_both_find(AT_BOUND, paper(), PAPER, max_std=0.5)


def test_free_noise_is_not_blamed_for_the_bound_that_its_start_met():
    start, free = fits(paper(family="exponential"), PAPER, family="free", max_std=0.78)
    assert (AT_BOUND in start.findings, free.findings) == (True, [])


@pytest.mark.parametrize("spec", [PAPER, LEVELS])
@pytest.mark.parametrize("level", [0.0, 1.0, 0.1])
def test_a_constant_input_or_output(spec, level):
    constant = np.full(ROWS, level)
    assert_both_find(checks.POOR_INPUT, np.array([paper()[0], constant]), spec)
    assert_both_find(checks.CONSTANT_OUTPUT, np.array([constant, paper()[1]]), spec)


def test_inputs_that_repeat_each_other():
    values = paper()
    assert_both_find(
        checks.POOR_INPUT, np.vstack([values, 2 * values[1]]), replace(PAPER, inputs=("u", "v"))
    )


def test_no_input():
    values = simulate(Spec(2, 1, 0, ()), [[0.3], [-0.5]], ROWS, 0.1, process=1)
    assert_both_find(checks.UNDRIVEN, values, Spec(2, 1, 0, ()))


@pytest.mark.parametrize("rows", [1000, ROWS])
@pytest.mark.parametrize("spec", [ONE, PAPER, LEVELS, THREE, Spec(2, 2, 0, (), intercept=True)])
def test_white_noise(spec, rows):
    for seed in range(3):
        values = np.random.default_rng(seed).normal(size=(1 + len(spec.inputs), rows))
        assert all(map(is_unreliable, fits(values, spec)))


def test_short_data():
    assert_both_find(checks.TOO_FEW_WINDOWS, paper(rows=6), PAPER)
    algebraic, refined = fits(paper(0.01, rows=400), PAPER)
    assert (algebraic.findings, refined.findings) == ([checks.UNCHECKED], [weighted.PLAIN_WEIGHTS])
    assert algebraic.covariance is refined.covariance is None


def test_a_stated_noise_that_is_all_of_the_output():
    assert_both_find(checks.ONLY_NOISE, paper(), PAPER, variance=10.0)


def test_a_stretch_without_noise():
    assert_both_find(checks.QUIET_STRETCH, np.c_[paper(rows=10_000), np.zeros((2, 2000))], PAPER)


@pytest.mark.parametrize(
    ("values", "spec", "noise"),
    [
        (lambda: paper(rows=200_000), PAPER, {"variance": 0.3}),
        (lambda: paper(rows=200_000, family="laplace"), PAPER, {}),
        (lambda: paper(rows=200_000) + np.c_[[1, 0]], PAPER, {}),
        (lambda: simulate(THREE, THREE_MODES, 100_000, 0.1), replace(THREE, modes=2), {}),
    ],
    ids=["wrong variance", "wrong family", "no intercept", "too few modes"],
)
def test_the_j_test_rejects_a_wrong_model(values, spec, noise):
    for estimate in fits(values(), spec, **noise):
        assert is_unreliable(estimate, "moment conditions")


@pytest.mark.parametrize("method", ["algebraic", "weighted"])
@pytest.mark.parametrize(
    ("file", "options", "windows"),
    [
        (
            "hourlySteps_merged.csv",
            {"y": "StepTotal", "time": "ActivityHour", "subject": "Id"},
            22_033,
        ),
        pytest.param(
            "steps_hr_minute.csv.gz",
            {"y": "hr", "u": "steps", "subject": "id", "nc": 2},
            110_366,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_real_recordings_are_unreliable(real_data, file, options, windows, method):
    path = real_data / "fitabase" / file
    model = as_given.identify(path, na=2, intercept=True, method=method, engine="local", **options)
    assert (model.data.windows, model.verdict.status) == (windows, "unreliable")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["algebraic", "weighted"])
@pytest.mark.parametrize("modes", [{"modes": 1}, {"mode_by": "weekend"}])
def test_heart_rate_is_not_ok_also_with_no_condition_to_spare(real_data, modes, method):
    path = real_data / "fitabase" / "steps_hr_minute.csv.gz"
    options = {"y": "hr", "u": "steps", "subject": "id", "na": 2, "nc": 2, "intercept": True}
    model = as_given.identify(path, method=method, engine="local", **options, **modes)
    assert model.verdict.status == "unreliable"
    assert "comes out unstable" in " ".join(model.verdict.reasons)


def test_an_integrator_or_one_unstable_mode_of_two_gives_no_finding():
    for spec, modes in (ONE, [[1, 1]]), (PAPER, [[1.1, 1], [0.2, -1]]):
        for estimate in fits(simulate(spec, modes, ROWS, 0.1), spec):
            assert estimate.findings == []


SIGNALS = [
    lambda rng, k: rng.normal(size=len(k)),
    lambda rng, k: rng.standard_cauchy(len(k)),
    lambda rng, k: rng.normal(size=len(k)).cumsum(),
    lambda rng, k: rng.random(len(k)) < 0.02,
    lambda rng, k: 0 * k,
    lambda rng, k: k,
    lambda rng, k: k % 2,
    lambda rng, k: 0.9**k,
    lambda rng, k: np.sin(0.3 * k),
]
NOISES = [{}, {"family": "free"}, {"family": "exponential"}, {"variance": 0.0}, {"variance": 1.0}]


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_any_signal_gives_finite_numbers_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    modes, na, inputs, intercept = rng.integers([1, 0, 0, 0], [4, 3, 2, 2]).tolist()
    spec = Spec(modes, na or 1 - inputs, inputs, ("u",) * inputs, bool(intercept))
    k, noise = np.arange(rng.choice([3, 20, 200, 3000])), rng.choice(NOISES)
    values = np.array([rng.choice(SIGNALS)(rng, k) for _ in range(1 + inputs)], float)
    values *= 10.0 ** rng.choice([0, 0, 0, -8, 8, -30, 30, 100], (1 + inputs, 1))
    values += rng.choice([0, 0, 1e4], (1 + inputs, 1))
    estimates = []
    with suppress(InputError):
        estimates += fits(values, spec, **noise)
    with suppress(InputError):
        parts = np.array_split(values, modes, axis=1)
        tables = [table_of(part, replace(spec, modes=1)) for part in parts]
        estimates.append(fit_known_modes(tables, replace(spec, noise=Noise(**noise))))
    for each in estimates:
        for numbers in (
            each.coefficients,
            each.noise_variance,
            each.coefficient_covariance,
            each.polynomial,
        ):
            assert numbers is None or np.isfinite(numbers).all()
        json.dumps(write_diagnostics(each.diagnostics), allow_nan=False)
