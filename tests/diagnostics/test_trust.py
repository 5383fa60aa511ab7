"""Each finding has its own trust, and the summary gives it in plain words."""

import re

import numpy as np
import pytest

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.first_grid import has_wrong_effect
from benchmarks.accuracy.verdicts import case_of, fitted
from sar_spark.effects.curves import Curve, Errors, bias_beside
from tests.diagnostics.test_verdicts import failed, short
from tests.helpers import recording


@pytest.mark.parametrize("kind", ["a small intercept", "a second lag", "heavy tails"])
def test_a_sound_effect_is_trusted_under_a_wrong_model(kind):
    model = fitted(case_of(kind, 0))
    assert not has_wrong_effect(model, kind, 0)
    assert model.verdict.trust["effects"] == "ok"
    assert model.verdict.trust["coefficients"] == model.verdict.status == "warning"


def test_an_effect_that_a_change_would_move_is_not_trusted():
    model = fitted(short("a delay of 3"))
    assert "effects" in failed(model)["input_lags"]["doubts"]
    assert model.verdict.trust["effects"] != "ok"


@pytest.mark.parametrize("kind", ["an input timed by the state", "an input timed by the mode"])
def test_a_prompt_that_y_sets_off_is_not_trusted_to_act(kind):
    model = sar_spark.identify(case_of(kind, 0).rows)
    assert model.verdict.trust["effects"] == "warning"
    assert "is followed by" in model.summary()


def test_only_what_is_reported_has_a_trust():
    rows = recording(300, subjects=8).assign(arm=lambda rows: rows["subject"] % 2)
    assert list(as_given.identify(rows, nc=0).verdict.trust) == [
        "modes",
        "forecasts",
        "coefficients",
    ]
    verdict = as_given.identify(rows, compare="arm").verdict
    assert verdict.trust["comparison"] == verdict.status == "warning"
    assert verdict.trust["effects"] == verdict.trust["modes"] == "ok"


@pytest.mark.parametrize("kind", ["a second lag", "spikes", "a curve", "an intercept", "a trend"])
def test_the_summary_fits_a_screen_and_has_no_jargon(kind):
    model = fitted(short(kind))
    brief, whole = model.summary(), model.summary(verbose=True)
    assert model.verdict.status != "ok" and len(brief.splitlines()) <= 32
    assert not re.search(r"log score|\ba1\b|x\[k\]|held-out", brief)
    assert re.search(r"Effect \((trusted|use with care|do not rely on this)\)", brief)
    assert "x[k] =" in whole and "log score" in whole


def test_the_allowance_for_the_choice_is_the_bias_beyond_chance():
    def curve(value, error):
        return Curve(np.array([value]), errors := Errors(np.array([[error]])), errors, 1)

    assert bias_beside(curve(1.0, 0.3), curve(1.5, 0.5)).root[0] == pytest.approx(-0.3)
    assert bias_beside(curve(1.0, 0.3), curve(1.2, 0.5)).root[0] == 0


def test_the_share_of_zeros_is_that_of_all_the_rows():
    rows = recording(2000, subjects=40)
    rows["y"] = (rows["y"] + 6).where(rows["time"] > 500, 0).clip(lower=0)
    model = as_given.identify(rows, intercept=True, modes=1, keep_stuck=True)
    finding = next(c["finding"] for c in model.verdict.checks if c["name"] == "zeros")
    assert "exactly 0 in 25% of the samples" in finding
