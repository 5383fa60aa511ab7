"""`--mode-by COL` where some labels are blank: a blank is no mode."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.pipeline import fitting
from tests.helpers import recording

LABELS = np.array(["rest", "walk"])


@pytest.fixture(scope="module")
def rows():
    frame = recording(4000, subjects=2, stay=0.99, process_variance=0.1)
    blank = np.random.default_rng(0).random(len(frame)) < 0.05
    return frame.assign(label=np.where(blank, "", LABELS[frame["mode"]]))


def counted(rows):
    """The transition matrix of the neighbouring rows that both have a label."""
    labels = rows["label"].replace("", None)
    before = labels.groupby(rows["subject"]).shift()
    return pd.crosstab(before.to_numpy(), labels.to_numpy(), normalize="index").to_numpy()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "likelihood"},
        {"method": "algebraic"},
        {"method": "weighted"},
        {"na": 0, "nc": 0, "intercept": True},
    ],
    ids=str,
)
def test_transitions_are_those_between_labelled_rows(rows, options):
    model = as_given.identify(rows, mode_by="label", **options)
    np.testing.assert_allclose(model.transition, counted(rows), rtol=1e-12)


def test_also_in_a_pass_over_more_than_the_sample(rows, monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_WINDOWS", 3000)
    model = as_given.identify(rows, mode_by="label")
    assert model.diagnostics["likelihood"]["passes"]
    np.testing.assert_allclose(model.transition, counted(rows), rtol=1e-12)


def test_also_for_each_subject(rows):
    table = as_given.identify(rows, mode_by="label", per_subject=True).subjects
    for subject, own in rows.groupby("subject"):
        found = table[table["subject"] == subject]
        np.testing.assert_allclose(found[["transition_0", "transition_1"]], counted(own))
        np.testing.assert_allclose(found["dwell_time"], 1 / (1 - counted(own).diagonal()))


def test_also_between_epochs(rows):
    model = as_given.identify(rows, mode_by="label", epoch=4)
    np.testing.assert_allclose(model.transition, counted(rows[rows["time"] % 4 == 0]))


def test_the_model_is_applied_to_labelled_rows_and_forecasts_by_their_transitions(rows):
    model = as_given.identify(rows, mode_by="label")
    windows = rows[(rows["label"] != "") & (rows["time"] > 0)]
    assert list(sar_spark.decode(model, rows)["mode"]) == list(windows["mode"])
    assert sar_spark.score(model, rows)["windows"] == len(windows)
    ahead = sar_spark.forecast(model, rows, steps=1)
    last = windows.groupby("subject")["mode"].last()
    np.testing.assert_allclose(ahead[["p0", "p1"]], counted(rows)[last], rtol=1e-9)


def test_blanks_leave_the_dwell_times_of_a_sleep_diary(real_data):
    diary = pd.read_csv(real_data / "sleep_diary.csv.gz").assign(subject=0)
    blank = np.random.default_rng(0).random(len(diary)) < 0.02
    diary["label"] = diary["sleep"].astype(str).mask(blank, "")
    options = {"y": "counts", "transform": "log1p", "intercept": True}
    whole, holed = (as_given.identify(diary, mode_by=by, **options) for by in ("sleep", "label"))
    np.testing.assert_allclose(holed.transition, counted(diary))
    np.testing.assert_allclose(holed.dwell_times, whole.dwell_times, rtol=0.15)
