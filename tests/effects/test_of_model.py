"""The model's effect, against python-control, the enumeration of paths and closed forms."""

from itertools import product

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.trials import RIGHT_MODEL, STARTS, UNDRIVEN, Trial
from sar_spark.effects.uncertainty import error_axes
from tests.conftest import ROOT
from tests.effects.systems import ask, covers, linear_model, linear_rows, response
from tests.helpers import recording
from tests.report.models import by_hand

FINDINGS = ROOT / "tests" / "fixtures" / "faults" / "findings"
MODES = (
    {"a": [0.8], "c": {"u": [1.0]}, "intercept": 1.0, "process_variance": 0.01},
    {"a": [-0.3], "c": {"u": [2.0]}, "intercept": 6.0, "process_variance": 0.01},
)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(1, 4), st.booleans())
def test_a_linear_models_curve_is_python_controls(seed, delay, duration, is_simulated):
    rng = np.random.default_rng(seed)
    a, c = -np.poly(rng.uniform(-0.9, 0.9, 2))[1:], rng.normal(size=3)
    mode = {"a": a.tolist(), "c": {"u": c.tolist()}, "process_variance": 1.0}
    # Two equal modes with a driver are the same system, but have no closed form.
    driven = {"switching": {"drivers": ["u"], "weights": [[[0, 0], [-1, 1]], [[-1, 2], [0, 0]]]}}
    model = by_hand(
        *[mode] * (1 + is_simulated), delays={"u": delay}, **driven if is_simulated else {}
    )
    found = ask(model, linear_rows(300), dose=3, against=1, duration=duration, horizon=20)["model"]
    system = control.tf(np.append(c, np.zeros(2)), np.r_[1, -a, np.zeros(2 + delay)], True)
    expected = control.forced_response(system, U=2.0 * (np.arange(21) < duration)).outputs
    np.testing.assert_allclose(found["curve"], expected, atol=1e-9)
    assert found["total"] == pytest.approx(expected.sum())


def enumerated(rows, transitions, inputs):
    """The mean of y at each step, over the rows as origins and over all paths of the modes."""
    a, c, level = np.array([(m["a"][0], m["c"]["u"][0], m["intercept"]) for m in MODES]).T
    means = np.zeros(len(inputs))
    for path in product(range(2), repeat=len(inputs)):
        x, before, last, weight = rows["y"].to_numpy(), rows["mode"], rows["u"].to_numpy(), 1.0
        values = []
        for mode, u in zip(path, inputs, strict=True):
            weight = weight * transitions(u)[before, mode]
            x, before, last = a[mode] * x + c[mode] * last + level[mode], mode, u
            values.append(x)
        means += (weight * np.array(values)).mean(axis=1)
    return means


@pytest.mark.parametrize(("slope", "tolerance"), [(0, 1e-3), (2, 0.06)])
def test_two_modes_give_what_enumerating_the_paths_does(slope, tolerance):
    def transitions(u):
        leaving = expit(-2 + slope * u), expit(-1)
        return np.array([[1 - leaving[0], leaving[0]], [leaving[1], 1 - leaving[1]]])

    weights = [[[0, 0], [-2, slope]], [[-1, 0], [0, 0]]]
    switching = {"switching": {"drivers": ["u"], "weights": weights}} if slope else {}
    model = by_hand(*MODES, transition=transitions(0).tolist(), **switching)
    rows = sar_spark.simulate(model, samples=3000, input="messages", message_rate=1e-9)
    found = ask(model, rows, duration=2, horizon=5)["model"]["curve"]
    dosed, other = (enumerated(rows[1:], transitions, [u, u, 0, 0, 0, 0]) for u in (1, 0))
    np.testing.assert_allclose(found, dosed - other, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("any_steps", {"family": "hurdle", "modes": 1}, 31),
        ("starts_a_walk", {"switch_by": "u:1"}, 33),
    ],
)
def test_an_input_that_acts_on_the_zeros_or_the_switching_has_its_effect(name, options, size):
    right = as_given.identify(FINDINGS / f"{name}.csv", intercept=True, **options)
    plain = as_given.identify(FINDINGS / f"{name}.csv")
    for model, source in (right, "model"), (plain, "direct"):
        (found,) = model.effects
        assert found["curve"][1] == pytest.approx(size, abs=2.5) and found["source"] == source
        assert "with u at 1 raises y by" in model.summary(verbose=True)
    assert right.verdict.status == "ok" and "misses the response" in plain.verdict.reasons[-1]


@pytest.mark.parametrize("question", [{"duration": 10}, {"dose": 8}])
def test_doses_that_the_data_lack_do_not_add_up_past_what_the_model_allows(question):
    file = FINDINGS / "starts_a_walk.csv"
    found = ask(as_given.identify(file, intercept=True, switch_by="u:1"), file, **question)
    assert found["curved"] and 40 < max(found["curve"]) < 75  # a walk is 70 above rest


def test_a_transform_is_undone_in_the_mean():
    rows = linear_rows(20_000, noise=0.3).assign(u=lambda rows: 1.0 * (rows["u"] > 1))
    logs = (
        3 + 0.5 * rows["u"].shift(1, fill_value=0) + np.random.default_rng(1).normal(size=len(rows))
    )
    model = linear_model(rows.assign(y=np.expm1(logs)), transform="log1p", intercept=True, na=0)
    (found,) = model.effects
    (mode,) = model.modes
    mean = np.exp(mode.intercept + mode.process_variance / 2)
    assert found["curve"][1] == pytest.approx(mean * np.expm1(mode.c["u"][0]), rel=0.02)
    assert found["agree"]


def test_a_true_curve_is_not_refuted_by_a_straight_line():
    rows = linear_rows(30_000, noise=0.1, gain=0.6)
    counts = rows.assign(y=np.expm1(rows["y"] + 3))
    model = linear_model(counts, transform="log1p", intercept=True)
    found = ask(model, counts, dose=0, against=-2.5, horizon=8)
    moves = 0.6 * response(8)
    truth = np.exp(3 + (rows["y"].var() - moves**2) / 2) * -np.expm1(-2.5 * moves)
    assert found["source"] == "model"
    np.testing.assert_allclose(found["curve"], truth, rtol=0.05, atol=0.05)


def test_known_modes_go_on_as_recorded():
    rows = linear_rows(3000).assign(state=lambda rows: rows["time"] // 3 % 2)
    model = linear_model(rows, mode_by="state", modes=2, nc=1)
    a, c = (np.array([m.a[0] if own else m.c["u"][0] for m in model.modes]) for own in (1, 0))
    states = (np.arange(6)[:, None] + np.arange(1, 5)) // 3 % 2
    expected = np.cumprod(np.column_stack([c[states[:, 0]], a[states[:, 1:]]]), axis=1).mean(axis=0)
    np.testing.assert_allclose(
        ask(model, rows, horizon=4)["model"]["curve"][1:], expected, atol=2e-3
    )


def test_the_interval_of_a_coefficient_is_its_own():
    rows = linear_rows()
    model = linear_model(rows)
    found, mode = ask(model, rows, horizon=3)["model"], model.modes[0]
    assert found["upper"][1] - found["curve"][1] == pytest.approx(
        1.96 * mode.stderr.c["u"][0], rel=1e-3
    )


def test_the_axes_add_up_to_the_covariance():
    parameters = as_given.identify(recording(process_variance=0.2)).parameters
    axes = error_axes(parameters, ("equations", "noise", "process", "transition"), 64)
    np.testing.assert_allclose(axes.T @ axes, np.nan_to_num(parameters.covariance), atol=1e-10)


@pytest.mark.parametrize("method", ["algebraic", "weighted", "likelihood"])
def test_every_method_has_its_effect(method):
    rows = recording(20_000)
    found = ask(as_given.identify(rows, method=method), rows, horizon=2)
    assert found["agree"] and found["curve"][2] == pytest.approx(0.95 * 0.4 - 0.05 * 0.4, abs=0.03)


def test_a_message_that_only_starts_walks_has_its_whole_effect():
    trial = Trial(people=6)
    rows, truth = trial.rows(0), trial.effect(30)
    right, wrong = (
        ask(as_given.identify(rows, **o), rows, horizon=30) for o in (RIGHT_MODEL, UNDRIVEN)
    )
    assert right["agree"] and covers(right["model"], truth) and covers(right["direct"], truth)
    assert (wrong["agree"], wrong["source"]) == (False, "direct") and covers(wrong, truth)


@pytest.mark.parametrize("seed", [2, 4, 5])
def test_the_odds_after_a_rare_message_do_not_stay_on_a_plateau(seed):
    model = as_given.identify(Trial(STARTS).rows(seed), **RIGHT_MODEL)
    assert np.abs(model.switching.weights[..., 1]).max() < 3
    assert model.effects[0]["total_upper"] - model.effects[0]["total_lower"] < 35


def test_the_interval_allows_for_people_who_differ():
    gains = [0.2, 0.6, 1.0, 1.4, 1.8]
    rows = pd.concat(linear_rows(3000, n, gain=g).assign(subject=n) for n, g in enumerate(gains))
    error = response(12).sum() * np.std(gains, ddof=1) / np.sqrt(5)
    for options in {}, {"pool": True}, {"method": "algebraic", "noise_variance": None}:
        found = ask(linear_model(rows, **options), rows, horizon=12)
        for part in found["model"], found["direct"]:
            assert part["total_upper"] - part["total"] == pytest.approx(2.78 * error, rel=0.25)
