"""The summary and the report say what was fitted and how it went, and give advice one can take."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from tests.conftest import ROOT
from tests.helpers import assert_same_model, command, recording


@pytest.fixture(scope="module")
def rows():
    return recording(1500, subjects=2)


def on_one_line(text):
    return " ".join(text.split())


MOMENTS = (0, 0.1, 0, 0.03)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--method likelihood --noise laplace", "cannot fit --noise laplace"),
        ("--noise uniform --noise-moments 0,0.1,0,0.03", "each describe the noise"),
        ("--method weighted --shared-variance", "cannot fit --shared-variance"),
    ],
)
def test_an_option_that_the_method_cannot_honour_is_refused(rows, flags, reason, tmp_path):
    rows.to_csv(tmp_path / "data.csv", index=False)
    run = command("identify", tmp_path / "data.csv", *flags.split(), "--output", tmp_path)
    assert run.code == 2 and reason in run.err


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"u": []}, {"nc": 2}),
        ({"noise_variance": 0.1}, {"threshold": 1, "max_noise_std": 1}),
        ({"mode_by": "mode"}, {"threshold": 1}),
    ],
    ids=str,
)
def test_an_idle_option_is_accepted_and_changes_nothing(rows, options, idle, caplog):
    plain, model = (as_given.identify(rows, method="algebraic", **options, **o) for o in ({}, idle))
    assert_same_model(model, plain, 0)
    assert "not used" not in model.summary(verbose=True) + caplog.text


@pytest.mark.parametrize(
    ("options", "task"),
    [
        ({"noise": "laplace", "per_subject": True}, "fits each subject"),
        ({"noise_moments": MOMENTS, "select": True}, "chooses the structure"),
    ],
    ids=str,
)
def test_the_method_says_what_it_leaves_to_the_likelihood(rows, options, task):
    summary = on_one_line(as_given.identify(rows, **options).summary(verbose=True))
    assert f"The likelihood, with Gaussian noise, {task}." in summary


def test_subjects_are_counted_by_verdict(rows, tmp_path):
    noise = rows[:600].assign(subject="noise", y=np.random.default_rng(0).normal(size=600))
    cohort = pd.concat([rows, noise, rows[:4].assign(subject="few")])
    model = as_given.identify(cohort, per_subject=True, output=tmp_path)
    assert list(model.subjects["status"][::2]) == ["ok", "ok", "too_little_data", "ok"]
    assert model.diagnostics["subjects"] == {"ok": 3, "too_little_data": 1, "failed": 0}
    model.save(tmp_path / "alone.json")
    alone = sar_spark.load(tmp_path / "alone.json")
    for text in (
        model.summary(verbose=True),
        alone.summary(verbose=True),
        (tmp_path / "report.html").read_text(),
    ):
        assert "3 ok" not in text
        assert "3 fitted, 1 with too little data, 0 failed" in text
        assert "2 ok, 0 warning, 1 unreliable" in text


def test_also_in_a_model_that_the_first_release_stored(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1/model", tmp_path / "model")
    table = pd.read_parquet(folder / "subjects.parquet")
    table["verdict"] = np.where(table["subject"] == table["subject"][0], "warning", "ok")
    table.to_parquet(folder / "subjects.parquet")
    assert "1 ok, 1 warning, 0 unreliable" in sar_spark.load(folder).summary(verbose=True)
    (folder / "subjects.parquet").unlink()
    assert "those fitted: see subjects.parquet" in sar_spark.load(folder).summary(verbose=True)


def advice_of(data, **options):
    try:
        model = as_given.identify(data, **options)
    except sar_spark.InputError as error:
        return str(error)
    own = [] if model.subjects is None else model.subjects["reason"].dropna()
    return " ".join([*model.verdict.reasons, *own])


@pytest.mark.parametrize("method", ["likelihood", "algebraic", "weighted"])
@pytest.mark.parametrize(
    ("options", "impossible"),
    [
        ({"na": 0}, r"--na(?! 1 or more)|--noise-variance|fewer lags"),
        ({"nc": 0, "intercept": True}, r"--nc|--u\b|--intercept"),
        ({"modes": 1}, r"(fewer|lower) --modes|--select|--shared-variance"),
        ({"mode_by": "mode"}, r"(fewer|lower|other) --modes"),
    ],
    ids=["na 0", "nc 0", "one mode", "known modes"],
)
def test_no_advice_is_impossible(rows, method, options, impossible):
    noise = rows.assign(y=np.random.default_rng(0).normal(size=len(rows)))
    short = noise.assign(subject=noise["time"] // 40)[:400]
    cases = (noise[:9], {}), (noise[:20], {}), (noise, {}), (short, {"per_subject": True})
    advice = " ".join(advice_of(data, method=method, **options, **more) for data, more in cases)
    assert " Try " in advice
    assert not re.search(impossible, advice)


def test_without_lags_of_y_the_advice_is_to_add_one():
    smooth = np.convolve(np.random.default_rng(0).normal(size=2000), np.ones(8))
    model = as_given.fit(smooth, na=0, modes=1, intercept=True)
    assert "Try --na 1 or more" in model.verdict.reasons[0]
    assert "the process variance holds both" in model.summary(verbose=True)
    assert model.verdict.checks[0]["options"] == ["--na", "1"]
    # A moving average has more lags than that.
    assert as_given.fit(smooth, na=1, modes=1, intercept=True).verdict.status == "warning"
