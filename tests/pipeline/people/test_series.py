"""`--series`: a subject's recordings share its parameters, and no window crosses them."""

import json

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from tests.helpers import coefficients
from tests.pipeline.people.cohorts import assert_same_people, cohort, each


@pytest.fixture(scope="module")
def visits():
    rows = cohort(3, 600)[0]
    return rows.assign(visit=rows["time"] // 200, time=rows["time"] % 200)


@pytest.fixture(scope="module")
def model(visits):
    return as_given.identify(visits, series="visit", per_subject=True)


def test_visits_are_as_stretches_far_apart(visits, model):
    apart = visits.assign(time=visits["time"] + 10_000 * visits["visit"])
    expected = as_given.identify(apart, per_subject=True)
    # Only the first mode tells them apart: a visit is a new start, and a gap is none.
    assert model.initial_stderr is not None and expected.initial_stderr is None
    np.testing.assert_allclose(coefficients(model), coefficients(expected), atol=1e-4)
    for name in "a1", "c_u_1", "process_variance":
        np.testing.assert_allclose(each(model, name), each(expected, name), atol=2e-3)
    assert (model.data.subjects, model.data.series, model.data.gaps) == (3, 9, 0)


def test_no_window_crosses_visits_that_follow_each_other(visits):
    joined = visits.assign(time=visits["time"] + 200 * visits["visit"])
    assert as_given.identify(joined, series="visit").data.windows == 9 * 199


@pytest.mark.parametrize("dropped", ["time", "subject"])
def test_it_needs_no_time_or_subject_column(visits, model, dropped, tmp_path):
    for subject, rows in visits.groupby("subject"):
        rows.drop(columns=dropped).to_csv(tmp_path / f"{subject}.csv", index=False)
    options = {"subject_from_filename": dropped == "subject", "per_subject": True}
    found = as_given.identify(tmp_path, series="visit", **options)
    np.testing.assert_allclose(each(found, "a1"), each(model, "a1"), atol=1e-4)


def test_the_model_remembers_it_and_the_tables_name_it(visits, model, tmp_path):
    model.save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 3
    decoded = sar_spark.decode(tmp_path, visits.sample(frac=1, random_state=0), per_subject=True)
    places = ["subject", "visit", "time"]
    pd.testing.assert_frame_equal(
        decoded[places], visits.query("time > 0")[places].reset_index(drop=True)
    )
    assert decoded["own_model"].all()
    assert len(sar_spark.forecast(model, visits, steps=1)) == 9
    assert len(sar_spark.decode(model, visits, summary=1000)) == 9


@pytest.mark.slow
def test_spark_counts_and_fits_the_same(visits, model, spark, tmp_path):
    frame = spark.createDataFrame(visits.rename(columns={"visit": "v.n`o"})).repartition(3)
    found = as_given.identify(frame, series="v.n`o", per_subject=True, partitions=4)
    assert found.data == model.data
    assert_same_people(found, model)
    sar_spark.decode(found, frame, output=tmp_path / "modes.csv")
    assert list(pd.read_csv(tmp_path / "modes.csv")["v.n`o"][:597:199]) == [0, 1, 2]


def test_inspect_counts_subjects_and_keeps_the_option(visits, tmp_path):
    visits.to_csv(tmp_path / "a.csv", index=False)
    found = sar_spark.inspect(tmp_path / "a.csv", series="visit")
    assert (found["subjects"], found["gaps"]) == (3, 0) and "--series visit" in found["command"]


def test_faults_name_their_cause(visits):
    with pytest.raises(InputError, match="visits with --series"):
        as_given.identify(visits)
    with pytest.raises(InputError, match="subject '0', series '0' and time 0"):
        as_given.identify(visits.assign(visit=visits["visit"] // 2), series="visit")
    with pytest.raises(InputError, match="names the column of the subject"):
        as_given.identify(visits, series="subject")
    blank = visits.assign(visit=visits["visit"].where(visits["time"] > 0))
    assert as_given.identify(blank, series="visit").data.unplaced == 9
