from dataclasses import replace

import numpy as np
import pytest

import sar_spark
from sar_spark.model.findings import Problem, unreliable, warning
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.model.spec import Spec
from sar_spark.report.advice import worded
from sar_spark.report.verdict import judge, verdict_of
from tests.likelihood.systems import PAPER, paper, simulate, system

GOOD = Estimate(
    PAPER,
    np.array([[0.3, 1.0], [-0.5, -1.0]]),
    noise_variance=0.5,
    process_variance=np.zeros(2),
    covariance=np.array([np.eye(2), np.eye(2)]) * 0.01**2,
    share=np.array([0.5, 0.5]),
    spread=RegressorSpread(np.zeros(2), np.eye(2)),
)


def judged(windows=10_000, known=False, **changes):
    return judge(replace(GOOD, **changes), windows, {"mode_by": "mode"} if known else {})


def test_the_worst_finding_sets_the_status_and_comes_first():
    mild, grave = warning(Problem.NO_ERRORS), unreliable(Problem.CONSTANT_OUTPUT)
    assert [verdict_of(each, PAPER, {}).status for each in ([], [mild])] == ["ok", "warning"]
    verdict, reasons = (
        verdict_of([mild, grave, mild], PAPER, {}),
        [worded(each, PAPER, {}) for each in (grave, mild)],
    )
    assert (verdict.status, verdict.reasons) == ("unreliable", reasons)


def test_a_good_estimate_is_ok_whatever_it_lacks():
    assert judged().status == "ok"
    assert judged(process_variance=None, covariance=None, share=None, spread=None).status == "ok"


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
    (reason,) = judged(known=True, share=np.array([0.0, 1.0])).reasons
    assert reason == "Mode 0 is almost never active. Give data that covers it."


def test_duplicate_modes():
    near, apart = (np.array([[0.3, 1.0], [0.3, 1.0 + gap]]) for gap in (0.04, 0.045))
    assert judged(coefficients=near).reasons[0].startswith("Modes 0 and 1 cannot be told apart")
    assert judged(coefficients=apart).status == "ok"
    assert judged(coefficients=near, known=True).status == "ok"
    assert judged(coefficients=near, process_variance=np.array([0.0, 0.3])).status == "ok"
    assert judged(coefficients=near, covariance=None).status == "ok"
    assert judged(coefficients=near[[0, 0]], covariance=None).status == "unreliable"


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("error", "status"), [(0.24, "ok"), (0.26, "warning"), (np.nan, "warning")]
)
def test_uncertain_coefficients_in_any_unit(unit, error, status):
    covariance = GOOD.covariance.copy()
    covariance[1, 1, 1] = (error / unit) ** 2
    covariance[0, 1, 1] /= unit**2
    spread = RegressorSpread(np.zeros(2), np.diag([1.0, unit**2]))
    verdict = judged(covariance=covariance, spread=spread)
    assert verdict.status == status
    assert all("of mode 1 are too uncertain" in reason for reason in verdict.reasons)


def test_uncertainty_without_lags_of_y():
    shape = {"structure": Spec(2, 0, 2, 1, False), "coefficients": 10 * GOOD.coefficients}
    assert judged(covariance=GOOD.covariance * 200**2, **shape).status == "ok"
    assert judged(covariance=GOOD.covariance * 300**2, **shape).status == "warning"


@pytest.mark.parametrize("truth", [paper(0.0), paper(0.1), paper(2.0), paper(0.5, 1.0, 0.98)])
def test_good_data_is_ok_by_default(truth):
    assert sar_spark.fit(*simulate(truth, 10_000).values).verdict.reasons == []


def test_a_mode_spent_on_an_outlier_is_empty():
    y, u = simulate(paper(0.5, 0.2, 0.9), 2000).values
    y[700] = 1e6
    assert "almost never active" in " ".join(sar_spark.fit(y, u).verdict.reasons)


@pytest.mark.parametrize(
    ("coefficients", "modes", "reason"),
    [([0.0, 0.0], 2, "white noise"), ([0.5, 1.0], 3, "single linear model")],
)
def test_hopeless_data_is_unreliable_by_default(coefficients, modes, reason):
    truth = system(replace(PAPER, modes=1), [coefficients], 0.5, 0.2)
    verdict = sar_spark.fit(*simulate(truth, 2000).values, modes=modes).verdict
    assert verdict.status == "unreliable"
    assert reason in " ".join(verdict.reasons)
