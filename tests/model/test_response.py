import doctest
import math

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from sar_spark.model import response
from sar_spark.model.response import horizon, impulse_response, poles, response_features


@st.composite
def stable_modes(draw):
    """(a, c). Drawn through a seed, since round numbers put samples exactly on a threshold."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    real, pairs = draw(st.integers(0, 3)), draw(st.integers(0, 2))
    upper = random.uniform(0, 0.97, pairs) * np.exp(1j * random.uniform(0, np.pi, pairs))
    roots = [*random.uniform(-0.97, 0.97, real), *upper, *upper.conj()]
    c = np.r_[np.zeros(draw(st.integers(0, 2))), random.normal(size=draw(st.integers(1, 5)))]
    return -np.atleast_1d(np.poly(roots)).real[1:], c


def transfer_function(a, c, step):
    order = max(len(a), len(c))
    return control.tf(np.pad(c, (0, order - len(c))), np.r_[1, -a, np.zeros(order - len(a))], step)


@settings(max_examples=100)
@given(stable_modes(), st.sampled_from([1, 0.25, 60]))
def test_features_agree_with_python_control(mode, step):
    a, c = mode
    system, times = transfer_function(a, c, step), step * np.arange(1000)
    ours, theirs = response_features(a, c, step), control.step_info(system, times)
    assert ours.stable
    assert ours.gain == pytest.approx(theirs["SteadyStateValue"])
    assert (ours.rise_time, ours.settling_time) == (theirs["RiseTime"], theirs["SettlingTime"])
    # Its discrete impulse has unit area, not unit height.
    impulse = control.impulse_response(system, times).outputs * step
    np.testing.assert_allclose(impulse_response(a, c, 1000), impulse, atol=1e-9 * abs(ours.peak))
    top = np.abs(impulse).argmax()
    assert (ours.peak, ours.peak_time) == (pytest.approx(impulse[top]), times[top])
    assert abs(ours.dominant_pole or 0) == pytest.approx(np.abs(system.poles()).max())
    assert horizon(a, c) > ours.settling_time / step


@pytest.mark.parametrize("roots", [[], [0.9999], [0.999, 0.999], [-0.9995, 0.5, 0.998]])
def test_long_responses_equal_scipys_filter(roots):
    denominator, pulse = np.atleast_1d(np.poly(roots)), np.eye(1, 20_001)[0]
    expected = lfilter([0, 1, 2], denominator, pulse)
    ours = impulse_response(-denominator[1:], [1, 2], len(pulse))
    np.testing.assert_allclose(ours, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("pole", [0.9999, 0.99999])
def test_a_slow_pole_has_its_textbook_times(pole):
    def reaches(share):
        return math.ceil(math.log(1 - share) / math.log(pole))

    features = response_features([pole], [-1], 2)
    assert features.gain == pytest.approx(-1 / (1 - pole))
    assert features.rise_time == 2 * (reaches(0.9) - reaches(0.1))
    assert features.settling_time == 2 * reaches(0.98)
    assert features.time_constant == pytest.approx(2 / (1 - pole), rel=1e-3)


def test_a_pole_too_slow_to_follow_still_has_a_gain():
    features = response_features([1 - 1e-8], [1], 1)
    assert features.gain == pytest.approx(1e8)
    assert (features.rise_time, features.settling_time, features.peak) == (None, None, 1)


@pytest.mark.parametrize("a", [[1.2], [1], [-1], [2, -1], [0, -1], [0.3, 0.7], [3, -3, 1]])
def test_unstable_and_marginal_modes_give_no_gain(a):
    features = response_features(a, [0, 1], 60)
    assert abs(features.dominant_pole) > 0.999
    assert features == response.ResponseFeatures(False, 120, dominant_pole=features.dominant_pole)
    assert np.isfinite(impulse_response(a, [0, 1], horizon(a, [0, 1]))).all()


def test_zero_gain_has_a_peak_but_no_rise():
    features = response_features([0.5], [0.1, 0.2, -0.3], 1)
    assert (features.gain, features.rise_time, features.settling_time) == (0, None, None)
    assert (features.peak, features.peak_time) == (0.25, 2)


@pytest.mark.parametrize("c", [[], [0, 0]])
def test_no_response_at_all(c):
    features = response_features([0.5], c, 1)
    assert (features.gain, features.peak, features.dominant_pole) == (0, 0, 0.5)
    assert features.delay is features.peak_time is features.rise_time is None


def test_without_lags_of_y_the_response_is_c():
    assert impulse_response([], [1, 2], 5).tolist() == [0, 1, 2, 0, 0]
    assert impulse_response([], [1, 2], 2).tolist() == [0, 1]
    features = response_features([], [0.01, -2], 1)
    assert (features.delay, features.dominant_pole, features.time_constant) == (2, None, None)


def test_poles_come_largest_first():
    expected = [0.6 + 0.6j, 0.6 - 0.6j, -0.7, 0.1]
    np.testing.assert_allclose(poles(-np.poly(expected)[1:]), expected)


def test_the_gains_standard_error_matches_sampling():
    random = np.random.default_rng(0)
    root = 0.003 * random.normal(size=(4, 4))
    drawn = random.multivariate_normal([0.5, 0.2, 1.0, -0.3], root @ root.T, 50_000)
    gains = drawn[:, 2:].sum(1) / (1 - drawn[:, :2].sum(1))
    error = response.gain_stderr([0.5, 0.2], [1.0, -0.3], root @ root.T)
    assert error == pytest.approx(gains.std(), rel=0.02)
    assert response.gain_stderr([0.5], [1], np.full((2, 2), np.nan)) is None


def test_the_example_runs():
    assert doctest.testmod(response) == (0, 2)
