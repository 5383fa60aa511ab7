"""What a release stored must always open. These fixtures are never regenerated."""

import json
import os
import shutil
from functools import partial
from operator import itemgetter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyarrow import fs

import sar_spark
from benchmarks import as_given
from sar_spark.filesystem.resolve import locate
from sar_spark.incremental.changes import compare
from sar_spark.incremental.commits import last_commit
from sar_spark.io.listing import list_files
from tests.conftest import ROOT
from tests.helpers import assert_holds, assert_same_model, command, recording
from tests.incremental.nights import assert_tidy, killed_at, manifest, skip_checks_and_charts

FIXTURES = ROOT / "tests" / "fixtures"
OPTIONS = {"method": "weighted", "intercept": True, "non_wear": "10min"}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FIXTURES / "format-1", tmp_path / "stored")


def assert_whole(model, document, *terms):
    again = model.to_dict()
    assert_holds(again, {key: part for key, part in document.items() if key != "modes"})
    for mode, kept in zip(again["modes"], document["modes"], strict=True):
        for key in (
            "a",
            "c",
            "intercept",
            "process_variance",
            "share",
            "stderr",
            "covariance",
            *terms,
        ):
            assert_holds(mode[key], kept[key])


def test_a_model_of_format_1_opens_whole(stored):
    document = json.loads((stored / "model" / "model.json").read_text())
    model = sar_spark.load(stored / "model")
    assert_whole(model, document)
    pd.testing.assert_frame_equal(
        model.subjects, pd.read_parquet(stored / "model/subjects.parquet")
    )
    total = (
        sar_spark.score(model, stored / "days", per_subject=False)["log_score"] * model.data.windows
    )
    assert total == pytest.approx(document["log_likelihood"], abs=0.01)
    assert sar_spark.score(model, stored / "days", per_subject=True)["own_model_windows"]
    assert command("report", stored / "model").code == 0
    assert "<svg" in (stored / "model" / "report.html").read_text()


def third_night(stored):
    (commit,) = (stored / "state").glob("commit-*.json")
    for file in json.loads(commit.read_text())["files"]:  # a checkout does not keep times
        os.utime(stored / "days" / file["uri"].rpartition("/")[2], ns=(file["modified_ns"],) * 2)
    recording(1440, subjects=2, step="60s", start="2024-01-03").to_parquet(
        stored / "days/3.parquet"
    )
    return partial(as_given.identify, stored / "days", state=stored / "state", **OPTIONS)


@pytest.mark.parametrize("late", [None, "1h"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_state_goes_on(version, late, tmp_path):
    stored = shutil.copytree(FIXTURES / f"format-{version}", tmp_path / "stored")
    model = third_night(stored)(late=late)
    full = as_given.identify(stored / "days", **OPTIONS)
    assert_same_model(model, full)
    np.testing.assert_allclose(model.transition, full.transition, atol=1e-9)
    history = pd.read_json(stored / "state" / "history.jsonl", lines=True)
    assert list(history["files_read"]) == [1, 1, 1]
    assert_tidy(stored / "state")


def test_late_rows_fill_the_gaps_of_a_migrated_state(stored):
    night = third_night(stored)
    night()
    rows = pd.read_parquet(stored / "days").set_index(["subject", "time"])
    minutes = pd.date_range("2024-01-01", periods=2 * 1440, freq="min", name="time")
    absent = pd.MultiIndex.from_product([rows.index.levels[0], minutes]).difference(rows.index)
    rows.sample(len(absent), replace=True, random_state=0).set_axis(
        absent
    ).reset_index().to_parquet(stored / "days/4.parquet")
    model = night()
    assert_same_model(model, as_given.identify(stored / "days", **OPTIONS))
    assert model.data.gaps == 0
    assert manifest(stored / "state")["history"][-1]["files_read"] == 1


def test_a_state_of_format_1_goes_on_though_its_uris_lack_a_slash(stored, monkeypatch):
    """The disk stands in for HDFS."""
    clients = SimpleNamespace(from_uri=lambda uri: (fs.LocalFileSystem(), "/"))
    stand_in = SimpleNamespace(FileSystem=clients, LocalFileSystem=fs.LocalFileSystem)
    monkeypatch.setattr("sar_spark.filesystem.resolve.fs", stand_in)
    third_night(stored)
    commit = stored / "state" / "commit-000002.json"
    commit.write_text(commit.read_text().replace("/study", f"hdfs://host:8020{str(stored)[1:]}"))
    days, state = f"hdfs://host:8020{stored}/days", stored / "state"
    listed = list_files([days]).files
    changes = compare(listed, last_commit(locate(state)), lambda files: {}, None)
    assert (changes.new, changes.changed, changes.absent) == (listed[2:], {}, [])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_migration_killed_halfway_leaves_format_1_whole(stored, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in state.rglob("*") if path.is_file()}

    skip_checks_and_charts(monkeypatch)
    night, state, versions = third_night(stored), stored / "state", []
    full, before = as_given.identify(stored / "days", **OPTIONS), contents()
    while killed_at(5 * len(versions), night):
        versions.append(manifest(state)["format_version"])
        if versions[-1] == 1:
            assert before.items() <= contents().items()
        assert_same_model(night(), full)
        assert [line["files_read"] for line in manifest(state)["history"]] == [1, 1, 1]
        assert_tidy(state)
        shutil.rmtree(state)
        shutil.copytree(FIXTURES / "format-1" / "state", state)
    assert versions == sorted(versions)
    assert versions.count(1) > 3 and 3 in versions


@pytest.mark.parametrize("family", ["gaussian", "student", "hurdle"])
def test_a_model_of_format_2_opens_whole(family):
    folder = FIXTURES / "model-format-2" / family
    document, model = json.loads((folder / "model.json").read_text()), sar_spark.load(folder)
    assert_whole(model, document, "covariates", "cycles")
    subjects = model.subjects["log_likelihood"][::2].sum()
    for own, expected in (False, document["log_likelihood"]), (True, subjects):
        scores = sar_spark.score(model, folder / "rows.parquet", per_subject=own)
        assert scores["log_score"] * scores["windows"] == pytest.approx(expected, abs=0.01)


def test_a_pooled_state_goes_on_from_its_sums_and_its_model_opens_whole(tmp_path, caplog):
    stored = shutil.copytree(FIXTURES / "people-1", tmp_path / "stored")
    (file,) = stored.glob("state/data-*/model.json")
    assert_holds(sar_spark.load(file).to_dict(), json.loads(file.read_text()))
    for seen in manifest(stored / "state")["files"]:
        os.utime(stored / "days" / seen["uri"].rpartition("/")[2], ns=(seen["modified_ns"],) * 2)
    rows = recording(500, subjects=4, seed=1).assign(visit=2)
    rows.assign(arm=rows["subject"] % 2).to_parquet(stored / "days" / "2.parquet")
    options = {"series": "visit", "compare": "arm"}
    with caplog.at_level("INFO", "sar_spark"):
        model = as_given.identify(stored / "days", state=stored / "state", **options)
    assert "Reading 1 new file" in caplog.text and "old files" not in caplog.text
    assert "because" not in caplog.text
    ours, full = model.subjects, as_given.identify(stored / "days", **options).subjects
    assert list(ours["windows"]) == list(full["windows"])
    assert (abs(ours["c_u_1"] - full["c_u_1"]) < 0.5 * full["stderr_c_u_1"]).all()


def test_every_model_is_written_in_the_newest_format_with_every_key():
    plain = as_given.identify(recording(1000), common="a", bridge=0).to_dict()
    rich = sar_spark.load(FIXTURES / "model-format-2" / "student").to_dict()
    assert (plain["format_version"], plain["settings"]) == (3, {"common": ["a"], "bridge": "0"})
    for part in (lambda d: d), (lambda d: d["modes"][0]), itemgetter("data"), itemgetter("family"):
        assert list(part(plain)) == list(part(rich))


def test_the_added_settings_of_format_1_are_read(stored):
    file = stored / "model" / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"added_settings": {"bridge": "0"}}))
    assert sar_spark.load(file).settings["bridge"] == "0"


def test_what_was_stored_with_an_option_that_is_now_refused_goes_on(stored):
    """The release passed --shared-variance over under `weighted`."""
    for file in (*stored.glob("state/commit-*"), *stored.glob("state/data-*/model.json")):
        document = json.loads(file.read_text())
        document["settings"]["shared_variance"] = True
        file.write_text(json.dumps(document))
    assert sar_spark.score(file, stored / "days")["windows"]
    sar_spark.load(file).save(stored / "again")
    assert "--shared-variance" not in (stored / "again" / "report.html").read_text()
    third_night(stored)()
    assert manifest(stored / "state")["history"][-1]["rebuilt"] is None


def test_a_state_of_joined_business_days_goes_on_and_its_model_opens_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(stored := shutil.copytree(FIXTURES / "joined-1", tmp_path / "stored"))
    (file,) = stored.glob("state/data-*/model.json")
    assert_holds(sar_spark.load(file).to_dict(), json.loads(file.read_text()))
    assert sar_spark.score(file, "y")["windows"] == sar_spark.load(file).data.windows
    for seen in manifest(stored / "state")["files"]:
        os.utime(seen["uri"].partition("/study/")[2], ns=(seen["modified_ns"],) * 2)
    rows = recording(50, subjects=2, seed=1)
    rows["time"] = pd.bdate_range("2023-08-01", periods=50)[rows["time"]]
    rows[["subject", "time", "y"]].assign(kind="kept").to_parquet("y/y2.parquet")
    rows[["subject", "time", "u"]].to_parquet("u/u2.parquet")
    options = {"join": "u", "where": "kind=kept", "repeats": "last", "method": "algebraic"}
    model = as_given.identify("y", state="state", **options)
    assert_same_model(model, as_given.identify("y", **options))
    assert (model.data.gaps, manifest(stored / "state")["history"][-1]["files_read"]) == (0, 2)
