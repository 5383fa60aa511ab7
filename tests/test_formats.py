"""What a release stored must always open. These fixtures are never regenerated."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import sar_spark
from tests.conftest import ROOT
from tests.helpers import assert_same_model, command, recording


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "stored")


def test_a_model_of_format_1_opens_whole(stored):
    document = json.loads((stored / "model" / "model.json").read_text())
    model = sar_spark.load(stored / "model")
    again = model.to_dict()
    for key in document.keys() - {"modes"}:
        assert again[key] == document[key]
    for mode, kept in zip(again["modes"], document["modes"], strict=True):
        for key in ("a", "c", "intercept", "process_variance", "share", "stderr", "covariance"):
            assert mode[key] == kept[key]
    pd.testing.assert_frame_equal(
        model.subjects, pd.read_parquet(stored / "model/subjects.parquet")
    )
    total = sar_spark.score(model, stored / "days")["log_score"] * model.data.windows
    assert total == pytest.approx(document["log_likelihood"], abs=0.01)
    assert sar_spark.score(model, stored / "days", per_subject=True)["own_model_windows"]
    assert command("report", stored / "model").code == 0
    assert "<svg" in (stored / "model" / "report.html").read_text()


def test_a_state_of_format_1_goes_on(stored):
    (commit,) = (stored / "state").glob("commit-*.json")
    for file in json.loads(commit.read_text())["files"]:  # a checkout does not keep times
        os.utime(stored / "days" / file["uri"].rpartition("/")[2], ns=(file["modified_ns"],) * 2)
    recording(1440, subjects=2, step="60s", start="2024-01-03").to_parquet(
        stored / "days/3.parquet"
    )
    options = {"method": "weighted", "intercept": True, "non_wear": "10min"}
    model = sar_spark.identify(stored / "days", state=stored / "state", **options)
    full = sar_spark.identify(stored / "days", **options)
    assert_same_model(model, full)
    np.testing.assert_allclose(model.transition, full.transition, atol=1e-9)
    history = pd.read_json(stored / "state" / "history.jsonl", lines=True)
    assert list(history["files_read"]) == [1, 1, 1]
