from dataclasses import replace

import numpy as np
import pytest

from sar_spark.model.spec import Noise, Spec
from sar_spark.moments import checks, known
from sar_spark.moments.noise_search import AT_BOUND
from sar_spark.moments.table import FOLD_BLOCK, MomentTable
from tests.moments.systems import LEVELS, LEVELS_MODES, simulate, spans_of, z_scores

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STUDY = Spec(2, 5, 5, ("u", "v", "w"), intercept=True)
STUDY_MODES = np.array(
    [
        [0.4, -0.2, 0.1, 0.1, -0.3, 2, 1, 0, -1, 1.5, 0, 2, -1, 1, -1, 1, -1, 2, 0, 1, 1],
        [0.2, 0.2, -0.2, 0.1, 0.3, 1, -1, 2, 0, -1, 2, 0, 1, -1, 1.5, 0, 2, 0, 1, -2, 2],
    ]
)


def weekends(rows):
    return (np.arange(rows) // (5 * FOLD_BLOCK) % 7 >= 5).astype(int)


def fit(values, spec, active=None, **noise):
    active = weekends(values.shape[1]) if active is None else active
    spans = spans_of(values, spec)
    tables = [MomentTable(replace(spec, modes=1)) for _ in range(spec.modes)]
    for mode, table in enumerate(tables):
        table.add(spans.select(active[spans.first] == mode))
    return known.fit_known_modes(tables, replace(spec, noise=Noise(**noise)))


def study(variance, seed=0, rows=60_000, **given):
    messages = (np.random.default_rng([seed, 1]).random((3, rows)) < 0.03).astype(float)
    return simulate(
        STUDY, STUDY_MODES, rows, variance, seed, u=messages, active=weekends(rows), **given
    )


def levels(variance=0.5, rows=50_000, **given):
    return simulate(LEVELS, LEVELS_MODES, rows, variance, active=weekends(rows), **given)


def test_with_no_noise_stated_it_is_ordinary_least_squares():
    values = study(0.3, process=0.2)
    estimate = fit(values, STUDY, variance=0.0)
    for mode in range(2):
        k = 5 + np.flatnonzero(weekends(values.shape[1])[5:] == mode)
        design = np.column_stack([row[k - j] for row in values for j in range(1, 6)] + [k * 0 + 1])
        solution, squares = np.linalg.lstsq(design, values[0, k], rcond=None)[:2]
        assert estimate.coefficients[mode] == pytest.approx(solution, abs=1e-9)
        assert estimate.process_variance[mode] == pytest.approx(squares[0] / len(k))
        assert estimate.share[mode] == pytest.approx(len(k) / (values.shape[1] - 5))
    assert np.abs(estimate.coefficients - STUDY_MODES).max() > 0.15  # the bias to be removed


def test_data_without_noise_give_the_exact_modes():
    estimate = fit(study(0), STUDY)
    assert estimate.coefficients == pytest.approx(STUDY_MODES, abs=1e-8)
    assert (estimate.noise_variance, estimate.findings) == (0, [])


@pytest.mark.parametrize(
    ("given", "noise"),
    [({}, {}), ({"family": "exponential"}, {}), ({"process": 0.2}, {"variance": 0.1})],
)
def test_five_lags_of_three_sparse_inputs_have_no_bias_and_valid_errors(given, noise):
    found = [fit(study(0.1, seed, **given), STUDY, **noise) for seed in range(25)]
    z = np.array([z_scores(each, STUDY_MODES) for each in found])
    assert 0.91 <= np.mean(np.abs(z) < 1.96) <= 0.98
    assert np.abs(z.mean(axis=0)).max() < 4 / len(found) ** 0.5
    assert np.mean([each.noise_variance for each in found]) == pytest.approx(0.1, rel=0.01)
    process = np.mean([each.process_variance for each in found], axis=0)
    assert process == pytest.approx([given.get("process", 0)] * 2, rel=0.02)
    assert [each.findings for each in found] == [[]] * len(found)


def test_the_model_does_not_depend_on_units():
    old, new = fit(levels(), LEVELS), fit((levels() + np.c_[[1e4, 0]]) * np.c_[[1e6, 1e-6]], LEVELS)
    a, c, intercept = new.coefficients.T
    back = np.c_[a, c / 1e12, intercept / 1e6 - 1e4 * (1 - a)]
    assert back == pytest.approx(old.coefficients, abs=1e-6)
    assert new.noise_variance / 1e12 == pytest.approx(old.noise_variance, rel=1e-6)


def test_a_stated_mean_of_the_noise_stays_out_of_the_intercept():
    estimate = fit(levels() + np.c_[[2, 0]], LEVELS, moments=(2, 4.5))
    assert estimate.coefficients == pytest.approx(LEVELS_MODES, abs=0.04)


def test_findings_about_the_noise():
    assert fit(levels(), LEVELS).findings == []
    assert known.EXCESS_NOISE in fit(levels(), LEVELS, variance=0.6).findings
    assert known.WEAK_LAGS in fit(levels(), LEVELS, variance=5.0).findings
    assert AT_BOUND in fit(levels(), LEVELS, max_std=0.3).findings
    restless = levels(process=weekends(50_000) * 0.5)
    assert known.UNEQUAL_RESIDUALS in fit(restless, LEVELS).findings


def test_data_that_cannot_identify_a_mode():
    values, rows = levels(), np.arange(50_000)
    assert known.THIN_MODE in fit(values, LEVELS, rows * 0).findings
    assert known.NO_ERRORS in fit(values, LEVELS, rows < 4 * FOLD_BLOCK).findings
    assert checks.CONSTANT_OUTPUT in fit(values * np.c_[[0, 1]], LEVELS, variance=0.0).findings
    assert checks.NO_INPUT in fit(values[:1], Spec(2, 1, 0, (), intercept=True)).findings
    assert checks.UNDRIVEN in fit(values[:1], Spec(2, 1, 0, ())).findings
    values[1, np.roll(weekends(50_000), -1) == 1] = 0  # no message at weekends
    assert known.POOR_INPUT in fit(values, LEVELS).findings
