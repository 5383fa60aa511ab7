"""`--per-subject`: everyone gets a row, and nobody fails the job."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.passes.people import subjects
from tests.helpers import recording


@pytest.fixture(scope="module")
def cohort():
    frame = recording(1500, subjects=4, step="60s", variation=0.15)
    few = frame[:4].assign(subject="007")
    absent = frame[:50].assign(subject="7", y=np.nan)
    flat = frame[:900].assign(subject="flat", y=1.0)
    return pd.concat([frame, few, absent, flat])


def test_every_subject_has_a_row_for_each_mode(cohort, tmp_path):
    cohort.to_csv(tmp_path / "data.csv", index=False)
    model = as_given.identify(tmp_path / "data.csv", per_subject=True, output=tmp_path / "model")
    table = pd.read_parquet(tmp_path / "model" / "subjects.parquet")
    assert {"a1", "c_u_1", "intercept", "noise_variance", "gain_u"} <= set(table)
    assert list(table["mode"]) == [0, 1] * 7
    assert table["windows"][::2].sum() == model.data.windows
    first = table[::2].set_index("subject")
    assert list(first.index) == ["0000", "0001", "0002", "0003", "007", "7", "flat"]
    assert list(first["status"]) == ["ok"] * 4 + ["too_little_data"] * 3
    assert first["reason"][4:].str.len().min() > 20
    assert first["a1"][4:].isna().all()
    pd.testing.assert_frame_equal(sar_spark.load(tmp_path / "model").subjects, table)


def test_a_fit_that_fails_gets_its_reason(cohort, monkeypatch):
    def failing(spans, *rest):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(subjects, "fit_subject", failing)
    table = as_given.identify(cohort[:3000], per_subject=True).subjects
    assert set(zip(table["status"], table["reason"], strict=True)) == {
        ("failed", "LinAlgError: singular")
    }


def test_ids_keep_their_type_and_their_columns(cohort):
    rows = cohort[:6000].assign(subject=lambda f: f["subject"].astype(int) + 2**60)
    assert list(as_given.identify(rows, per_subject=True).subjects["subject"][::2]) == [
        2**60 + n for n in range(4)
    ]
    rows = cohort[:6000].assign(day=lambda f: f["time"].dt.day).rename(columns={"subject": "id"})
    table = as_given.identify(rows, subject="id,day", per_subject=True).subjects
    assert table.loc[2, ["subject", "id", "day"]].tolist() == ["0000,2", "0000", 2]


@pytest.mark.spark_short
@pytest.mark.slow
def test_spark_fits_the_same_subjects(cohort, spark):
    found = as_given.identify(cohort, per_subject=True, engine="spark", partitions=3).subjects
    expected = as_given.identify(cohort, per_subject=True).subjects
    pd.testing.assert_frame_equal(found, expected, atol=1e-6)


@pytest.mark.slow
def test_the_nhanes_cohort_is_accounted_for(real_data):
    """Its first 30 people. `scripts/accuracy` takes all."""
    model = as_given.identify(
        pd.read_csv(real_data / "nhanes_218_long.csv.gz", nrows=30 * 7 * 1440),
        y="counts",
        subject="seqn,day",
        time="minute",
        non_wear=60,
        transform="log1p",
        intercept=True,
        per_subject=True,
    )
    series = model.subjects[::2]
    assert len(series) == model.data.subjects == 210
    assert series["windows"].sum() == model.data.windows
    assert (series["status"][series["windows"] >= 300] != "ok").mean() < 0.01
