"""The algebraic and weighted estimators, on data for which their model holds."""

import numpy as np
import pytest

from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.model.findings import Obstacle
from sar_spark.model.spec import Noise, Spec
from sar_spark.moments.algebraic import fit_algebraic
from sar_spark.moments.checks import WIDE_NULL_SPACE
from sar_spark.moments.matrix import corrected_matrix
from sar_spark.moments.noise import UNIT_MOMENTS
from sar_spark.moments.standard import StandardTable
from sar_spark.moments.weighted import Objective
from tests.moments.systems import (
    LEVELS,
    LEVELS_MODES,
    ONE,
    ONE_MODE,
    PAPER,
    PAPER_MODES,
    THREE,
    THREE_MODES,
    error,
    fits,
    refused,
    simulate,
    table_of,
    z_scores,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SYSTEMS = {
    "paper": (PAPER, PAPER_MODES),
    "intercept": (LEVELS, LEVELS_MODES),
    "one mode": (ONE, ONE_MODE),
    "one mode, two lags": (Spec(1, 2, 2, intercept=True), [[0.6, -0.2, 1, 0.5, 3]]),
    "no lag of y": (Spec(2, 0, 2, intercept=True), [[1, 0.3, 1], [-0.5, 0.2, 0]]),
    "two inputs": (
        Spec(2, 1, 2, ("u", "v")),
        [[0.3, 1, 0.5, -0.4, 0.1], [-0.5, -1, 0.2, 0.7, 0.9]],
    ),
    "three modes": (THREE, THREE_MODES),
    "four modes": (Spec(4, 1, 1), [[0.3, 1], [-0.5, -1], [0.7, 0.4], [-0.1, 2]]),
}
NO_INPUT = Spec(2, 1, 0, (), intercept=True), [[0.3, 2], [-0.5, -1]]


@pytest.mark.parametrize("rows", [300, 20_000])
@pytest.mark.parametrize("name", [*SYSTEMS, "no input"])
def test_data_without_noise_give_the_exact_modes(name, rows):
    spec, modes = SYSTEMS.get(name, NO_INPUT)
    for seed, noise in enumerate([{}, {"variance": 0.0}, {"family": "free"}]):
        for estimate in fits(simulate(spec, modes, rows, 0, seed), spec, **noise):
            assert error(estimate.coefficients, modes) < 1e-8
            assert (estimate.noise_variance, estimate.findings) == (0, [])


@pytest.mark.parametrize("name", SYSTEMS)
def test_noisy_data_give_the_modes_within_their_errors(name):
    spec, modes = SYSTEMS[name]
    for estimate in fits(simulate(spec, modes, 500_000, 0.1), spec):
        assert error(estimate.coefficients, modes) < (0.06 if spec.modes > 2 else 0.01)
        assert np.abs(z_scores(estimate, modes)).max() < 4
        assert estimate.noise_variance == pytest.approx(
            0.1, rel=0.1 if name == "three modes" else 0.02
        )
        assert estimate.findings == []


def test_rare_large_excursions_cast_no_doubt_on_a_clear_null_space():
    for seed in range(10):
        for estimate in fits(simulate(THREE, THREE_MODES, 20_000, 1e-4, seed), THREE):
            assert WIDE_NULL_SPACE not in estimate.findings


def test_switching_intercepts_stand_in_for_an_input():
    for estimate in fits(simulate(*NO_INPUT, 100_000, 0.1), NO_INPUT[0]):
        assert error(estimate.coefficients, NO_INPUT[1]) < 0.01
        assert [finding.severity for finding in estimate.findings] == ["warning"]


def test_a_signal_that_keeps_itself_going_needs_no_input():
    for estimate in fits(np.sin(0.3 * np.arange(2000))[None], Spec(1, 2, 0, ())):
        assert estimate.coefficients[0] == pytest.approx([2 * np.cos(0.3), -1], abs=1e-10)
        assert estimate.findings == []


@pytest.mark.parametrize("levels", [(0.0, 1.0), (-1.0, 1.0)])
def test_an_input_of_two_values_is_no_false_null_vector(levels):
    u = np.random.default_rng(9).choice(levels, (1, 100_000))
    for estimate in fits(simulate(LEVELS, LEVELS_MODES, 100_000, 0.1, u=u), LEVELS):
        assert error(estimate.coefficients, LEVELS_MODES) < 0.02
        assert estimate.findings == []


@pytest.mark.parametrize(("variance", "limit"), [(0.1, 0.002), (2, 0.015)])
def test_the_papers_experiment(variance, limit):
    tables = (table_of(simulate(PAPER, PAPER_MODES, 10**6, variance, s), PAPER) for s in range(5))
    found = [fit_algebraic(corrected_matrix(table), Noise()) for table in tables]
    assert np.median([np.abs(each.coefficients - PAPER_MODES).max() for each in found]) <= limit
    for estimate in found:
        assert estimate.noise_variance == pytest.approx(variance, rel=0.01)
        assert estimate.polynomial == pytest.approx([1, 0.2, 0, -0.15, -0.8, -1], abs=2 * limit)


@pytest.mark.parametrize("family", UNIT_MOMENTS)
def test_each_family_searched_for_stated_or_left_free(family):
    values = simulate(PAPER, PAPER_MODES, 400_000, 0.5, family=family)
    moments = tuple(UNIT_MOMENTS[family](h) * 0.5 ** (h / 2) for h in range(1, 5))
    searched = fits(values, PAPER, family=family)
    by_variance = fits(values, PAPER, family=family, variance=0.5)
    by_moments = fits(values, PAPER, moments=moments)
    free = fits(values, PAPER, family="free")[1]
    for estimate in *searched, *by_variance, free:
        assert error(estimate.coefficients, PAPER_MODES) < 0.02
        assert estimate.noise_variance == pytest.approx(0.5, rel=0.02)
        assert estimate.findings == []
    for one, other in zip(by_variance, by_moments, strict=True):
        assert one.coefficients == pytest.approx(other.coefficients, abs=1e-9)
        assert one.noise_variance == 0.5
    assert free.noise_moments == pytest.approx(moments, rel=0.1, abs=0.02)


def test_stated_moments_take_out_a_noise_whose_mean_is_not_zero():
    values = simulate(PAPER, PAPER_MODES, 200_000, 0)
    values[0] += np.random.default_rng(3).random(values.shape[1])
    for estimate in fits(values, PAPER, moments=(1 / 2, 1 / 3, 1 / 4, 1 / 5)):
        assert error(estimate.coefficients, PAPER_MODES) < 0.01
        assert estimate.noise_variance == pytest.approx(1 / 12)


@pytest.mark.parametrize(("family", "variance"), [("uniform", 4), ("laplace", 4)])
def test_free_noise_recovers_from_a_misleading_gaussian_start(family, variance):
    for seed in range(2):
        values = simulate(PAPER, PAPER_MODES, 10**6, variance, seed, family)
        start, free = fits(values, PAPER, family="free")
        assert error(free.coefficients, PAPER_MODES) < 0.15 < error(start.coefficients, PAPER_MODES)
        assert free.findings == []


@pytest.mark.parametrize("noise", ["gaussian", "exponential", "free"])
@pytest.mark.parametrize(
    ("gain", "input_gain", "offset"), [(1e6, 1, 0), (1, 1e-6, 0), (1, 1, 1e4), (1e-30, 1e30, 0)]
)
def test_the_model_does_not_depend_on_units(gain, input_gain, offset, noise):
    spec, modes = (LEVELS, LEVELS_MODES) if offset else (PAPER, PAPER_MODES)
    values = simulate(spec, modes, 30_000, 0.5, family=noise.replace("free", "laplace"))
    changed = fits(values * np.c_[[gain, input_gain]] + np.c_[[offset, 0]], spec, family=noise)
    for old, new in zip(fits(values, spec, family=noise), changed, strict=True):
        back = new.coefficients.copy()
        back[:, 1] *= input_gain / gain
        back[:, 2:] -= offset * (1 - back[:, :1])
        assert back == pytest.approx(old.coefficients, abs=1e-6)
        assert new.noise_variance / gain**2 == pytest.approx(old.noise_variance, rel=1e-6)
        assert new.coefficient_covariance[:, 0, 0] == pytest.approx(
            old.coefficient_covariance[:, 0, 0], rel=1e-6
        )
        assert new.findings == old.findings


@pytest.mark.parametrize(("spec", "modes"), [SYSTEMS["paper"], SYSTEMS["intercept"]])
def test_intervals_cover_and_j_follows_its_law(spec, modes):
    runs = [fits(simulate(spec, modes, 20_000, 0.5, seed), spec) for seed in range(120)]
    for estimates in zip(*runs, strict=True):
        assert 0.91 <= np.mean([np.abs(z_scores(each, modes)) < 1.96 for each in estimates]) <= 0.98
        p_values = [each.diagnostics.j_test.p_value for each in estimates]
        assert np.percentile(p_values, [25, 50, 75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.1)
        assert sum(bool(each.findings) for each in estimates) <= 2
    z = [(w.noise_variance - 0.5) / w.standard_errors().noise_variance for _, w in runs]
    assert 0.91 <= np.mean(np.abs(z) < 1.96) <= 0.98


def test_weights_fitted_to_rare_large_values_do_not_hide_their_errors():
    runs = [fits(simulate(THREE, THREE_MODES, 100_000, 0.1, seed), THREE)[1] for seed in range(25)]
    assert np.mean([np.abs(z_scores(each, THREE_MODES)) < 1.96 for each in runs]) > 0.8


@pytest.mark.parametrize("family", ["gaussian", "exponential", "free"])
def test_the_conditions_jacobian_is_their_derivative(family):
    table = table_of(simulate(LEVELS, LEVELS_MODES, 2000, 0.5), LEVELS)
    objective = Objective(StandardTable(table), Noise(family))
    point = objective.unknowns_of(fit_algebraic(corrected_matrix(table), Noise()), "laplace")
    steps = 1e-6 * np.eye(len(point))
    slopes = [objective.evaluate(point + h)[0] - objective.evaluate(point - h)[0] for h in steps]
    assert objective.evaluate(point)[1] == pytest.approx(np.transpose(slopes) / 2e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("noise", "obstacle", "named"),
    [
        ({"variance": 1e30}, Obstacle.NOISE_OUT_OF_SCALE, "in the units of y"),
        ({"moments": (0, 1)}, Obstacle.TOO_FEW_MOMENTS, "first 4 moments"),
        ({"moments": (0, 1, 0, -3)}, Obstacle.IMPOSSIBLE_MOMENTS, "No noise has"),
    ],
)
def test_impossible_noise_is_refused(noise, obstacle, named):
    with refused(obstacle, named):
        fits(simulate(PAPER, PAPER_MODES, 500, 0.5), PAPER, **noise)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"noise": "cauchy"}, "--noise cannot be 'cauchy': it must be"),
        ({"noise_variance": -1.0}, "--noise-variance"),
        ({"max_noise_std": 0.0}, "--max-noise-std"),
        ({"threshold": -1.0}, "--threshold"),
    ],
)
def test_impossible_options_of_the_noise_never_reach_the_estimators(options, named):
    with pytest.raises(InputError, match=named):
        as_given.fit(*simulate(PAPER, PAPER_MODES, 500, 0.5), method="algebraic", **options)


@pytest.mark.parametrize("factor", [1e-100, 1e70, 1e200])
@pytest.mark.parametrize("spec", [PAPER, LEVELS])
def test_values_beyond_a_floats_range_are_refused(spec, factor):
    with refused(Obstacle.POWERS_OVERFLOW, "Rescale"):
        fits(simulate(PAPER, PAPER_MODES, 500, 0.5) * factor, spec)
