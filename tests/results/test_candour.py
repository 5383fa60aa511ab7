"""The summary and the report say what was fitted and how it went, and give advice one can take."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import sar_spark
from tests.conftest import ROOT
from tests.helpers import command, recording


@pytest.fixture(scope="module")
def rows():
    return recording(1500, subjects=2)


def on_one_line(text):
    return " ".join(text.split())


def test_the_likelihood_says_that_it_fits_no_other_noise(rows, tmp_path):
    rows.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--method", "likelihood", "--noise", "laplace", "--quiet", "--strict"]
    run = command("identify", tmp_path / "data.csv", *flags, "--output", tmp_path)
    document = json.loads((tmp_path / "model.json").read_text())
    assert (run.code, document["noise"]["family"]) == (0, "gaussian")
    note = "--noise laplace is not used: the likelihood fits Gaussian noise."
    page = (tmp_path / "report.html").read_text()
    for text in (run.err, run.out, page, *document["diagnostics"].get("notes", [""])):
        assert note in on_one_line(text)

    del document["diagnostics"]["notes"]  # as the first release stored it
    (tmp_path / "old.json").write_text(json.dumps(document))
    assert note in on_one_line(sar_spark.load(tmp_path / "old.json").summary())


MOMENTS = (0, 0.1, 0, 0.03)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"noise": "laplace", "per_subject": True}, "--per-subject .* ignores --noise laplace"),
        ({"noise": "free", "select": True}, "--select .* Gaussian .* ignores --noise free"),
        ({"noise_moments": MOMENTS, "select": True}, "ignores all but the variance"),
        ({"method": "algebraic", "per_subject": True}, "not by the algebraic method.$"),
        ({"noise": "uniform", "noise_moments": MOMENTS}, "--noise uniform is not used"),
        ({"max_noise_std": 0.01}, "--max-noise-std .* where the likelihood fit starts"),
        ({"method": "weighted", "threshold": 0.1}, "--threshold .* where the weighted fit starts"),
        ({"method": "algebraic", "threshold": 1, "noise_variance": 0.1}, "--threshold is not used"),
        ({"method": "algebraic", "threshold": 1, "mode_by": "mode"}, "--threshold is not used"),
        ({"method": "weighted", "shared_variance": True}, "--shared-variance applies to the like"),
        ({"u": [], "nc": 2}, "--nc 2 is not used"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_an_option_that_the_method_passes_over_is_named(rows, options, note):
    (found,) = sar_spark.identify(rows, **options).diagnostics.get("notes", [""])
    assert re.search(note, found)


@pytest.mark.parametrize(
    "options",
    [
        {"shared_variance": True, "per_subject": True, "noise_variance": 0.1},
        {"method": "algebraic", "noise": "laplace", "threshold": 0.1, "max_noise_std": 1},
        {"method": "weighted", "max_noise_std": 1, "mode_by": "mode"},
    ],
)
def test_options_that_are_used_get_no_note(rows, options):
    assert "Note:" not in sar_spark.identify(rows, **options).summary()


def test_subjects_are_counted_by_verdict(rows, tmp_path):
    noise = rows[:600].assign(subject="noise", y=np.random.default_rng(0).normal(size=600))
    cohort = pd.concat([rows, noise, rows[:4].assign(subject="few")])
    model = sar_spark.identify(cohort, per_subject=True, output=tmp_path)
    assert list(model.subjects["status"][::2]) == ["ok", "ok", "too_little_data", "ok"]
    assert model.diagnostics["subjects"] == {"ok": 3, "too_little_data": 1, "failed": 0}
    model.save(tmp_path / "alone.json")
    alone = sar_spark.load(tmp_path / "alone.json")
    for text in (model.summary(), alone.summary(), (tmp_path / "report.html").read_text()):
        assert "3 ok" not in text
        assert "3 fitted, 1 with too little data, 0 failed" in text
        assert "2 ok, 0 warning, 1 unreliable" in text


def test_also_in_a_model_that_the_first_release_stored(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1/model", tmp_path / "model")
    table = pd.read_parquet(folder / "subjects.parquet")
    table["verdict"] = np.where(table["subject"] == table["subject"][0], "warning", "ok")
    table.to_parquet(folder / "subjects.parquet")
    assert "1 ok, 1 warning, 0 unreliable" in sar_spark.load(folder).summary()
    (folder / "subjects.parquet").unlink()
    assert "those fitted: see subjects.parquet" in sar_spark.load(folder).summary()


def advice_of(data, **options):
    try:
        model = sar_spark.identify(data, **options)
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
    model = sar_spark.fit(smooth, na=0, modes=1, intercept=True)
    assert "Try --na 1 or more" in model.verdict.reasons[0]
    assert "the process variance holds both" in model.summary()
    assert model.verdict.checks[0]["options"] == ["--na", "1"]
    # A moving average has more lags than that.
    assert sar_spark.fit(smooth, na=1, modes=1, intercept=True).verdict.status == "warning"
