"""Empty, alike and vague modes, in estimates made by hand and in fits."""

import numpy as np
import pytest

from benchmarks import as_given
from sar_spark.diagnostics.of_estimate import findings_of
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.model.spec import Spec
from sar_spark.model.switching import Known
from sar_spark.report.verdict import verdict_of
from tests.helpers import PAPER
from tests.likelihood.systems import paper, simulate, system

HIDDEN, KNOWN = Spec(), Spec(switching=Known(("rest", "walk")))
ERRORS = np.full((2, 2), 0.01)


def judged(windows=10_000, spec=HIDDEN, coefficients=PAPER, errors=ERRORS, **changes):
    """The verdict on a good estimate, with some changes."""
    parts = {
        "process_variance": np.zeros(2),
        "share": np.array([0.5, 0.5]),
        "spread": RegressorSpread(np.zeros(2), np.eye(2)),
    }
    estimate = Estimate.of_one_output(spec, coefficients, 0.5, **parts | changes)
    if errors is not None:
        estimate = estimate.with_errors(equations=np.diag(errors.ravel()))
    return verdict_of(findings_of(estimate, windows), spec, {})


def test_a_good_estimate_is_ok_whatever_it_lacks():
    assert judged().status == "ok"
    assert judged(process_variance=None, errors=None, share=None, spread=None).status == "ok"


@pytest.mark.parametrize(
    ("share", "windows", "empty"),
    [(0.009, 1000, True), (0.011, 1000, False), (9e-5, 10**9, True), (0.11, 20, False)],
)
def test_an_empty_mode(share, windows, empty):
    verdict = judged(windows, share=np.array([1 - share, share]))
    reason = "Mode 1 is almost never active. Try fewer --modes (not tested on this data)."
    assert verdict.reasons == [reason] * empty
    assert verdict.status == ("unreliable" if empty else "ok")


def test_an_empty_known_mode_asks_for_data():
    (reason,) = judged(spec=KNOWN, share=np.array([0.0, 1.0])).reasons
    assert reason == "Mode 0 is almost never active. Give data that covers it."


def test_duplicate_modes():
    near, apart = (np.array([[0.3, 1.0], [0.3, 1.0 + gap]]) for gap in (0.04, 0.045))
    assert judged(coefficients=near).reasons[0].startswith("Modes 0 and 1 cannot be told apart")
    assert judged(coefficients=apart).status == "ok"
    assert judged(coefficients=near, spec=KNOWN).status == "ok"
    assert judged(coefficients=near, process_variance=np.array([0.0, 0.3])).status == "ok"
    assert judged(coefficients=near, errors=None).status == "ok"
    assert judged(coefficients=near[[0, 0]], errors=None).status == "unreliable"


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("error", "status"), [(0.24, "ok"), (0.26, "warning"), (np.nan, "warning")]
)
def test_uncertain_coefficients_in_any_unit(unit, error, status):
    errors = np.array([[0.01, 0.01 / unit], [0.01, error / unit]])
    spread = RegressorSpread(np.zeros(2), np.diag([1.0, unit**2]))
    verdict = judged(errors=errors, spread=spread)
    assert verdict.status == status
    assert all("of mode 1 are too uncertain" in reason for reason in verdict.reasons)


def test_uncertainty_without_lags_of_y():
    shape = {"spec": Spec(na=0, nc=2), "coefficients": 10 * PAPER}
    assert judged(errors=200 * ERRORS, **shape).status == "ok"
    assert judged(errors=300 * ERRORS, **shape).status == "warning"


@pytest.mark.parametrize("truth", [paper(0.0), paper(0.1), paper(2.0), paper(0.5, 1.0, 0.98)])
def test_good_data_is_ok_by_default(truth):
    assert as_given.fit(*simulate(truth, 10_000).values).verdict.reasons == []


def test_a_mode_spent_on_an_outlier_is_empty():
    y, u = simulate(paper(0.5, 0.2, 0.9), 2000).values
    y[700] = 1e6
    assert "almost never active" in " ".join(as_given.fit(y, u).verdict.reasons)


@pytest.mark.parametrize(
    ("coefficients", "modes", "reason"),
    [([0.0, 0.0], 2, "white noise"), ([0.5, 1.0], 3, "single linear model")],
)
def test_hopeless_data_is_unreliable_by_default(coefficients, modes, reason):
    truth = system(Spec(modes=1), [coefficients], 0.5, 0.2)
    verdict = as_given.fit(*simulate(truth, 2000).values, modes=modes).verdict
    assert verdict.status == "unreliable"
    assert reason in " ".join(verdict.reasons)
