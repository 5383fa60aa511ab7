"""The Python functions, and the names that later releases must keep."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError, VerdictError
from tests.helpers import PAPER, assert_same_model, coefficients, recording


@pytest.fixture(scope="module")
def rows():
    return recording(5000, subjects=2)


def test_the_public_names():
    assert all(getattr(sar_spark, name) for name in sar_spark.__all__)
    assert set(sar_spark.__all__) >= {
        *("identify", "fit", "load", "simulate", "decode", "forecast", "score", "inspect"),
        *("Model", "InputError", "VerdictError", "plots"),
    }


def test_lists_of_arrays_are_subjects(rows):
    y, u = ([part[name].to_numpy() for _, part in rows.groupby("subject")] for name in "yu")
    model = as_given.fit(y, u, per_subject=True)
    expected = as_given.identify(rows[["subject", "y", "u"]])
    assert_same_model(model, expected)
    assert list(model.subjects["subject"]) == [0, 0, 1, 1]
    np.testing.assert_allclose(coefficients(model), PAPER, atol=0.03)


@pytest.mark.parametrize(
    ("form", "names"),
    [
        (lambda u, v: np.c_[u, v], ["u1", "u2"]),
        (lambda u, v: [u, v], ["u1", "u2"]),
        (lambda u, v: {"u": u, "v": list(v)}, ["u", "v"]),
        (lambda u, v: pd.DataFrame({"u": u, "v": v}), ["u", "v"]),
    ],
)
def test_several_inputs(rows, form, names):
    y, u, v = rows["y"][:5000], rows["u"][:5000].to_numpy(), rows["u"][5000:].to_numpy()
    model = as_given.fit(y, form(u, v), method="algebraic")
    assert model.inputs == names
    np.testing.assert_allclose(coefficients(model), np.c_[PAPER, [0, 0]], atol=0.06)


@pytest.mark.parametrize("method", ["algebraic", "weighted"])
def test_fit_and_identify_agree_on_the_same_rows(method):
    long = recording(20_000)[["y", "u"]]
    assert as_given.fit(long["y"], long["u"], method=method) == as_given.identify(
        long, method=method
    )


@pytest.fixture(scope="module")
def two_inputs(rows):
    """A table of two series, and its model, whose columns have other names than the arrays."""
    table = rows[["subject", "y", "u"]].rename(columns={"y": "hr"})
    table = table.assign(v=rows["u"].to_numpy()[::-1])
    options = {"y": "hr", "u": ["u", "v"], "epoch": 2, "aggregate": ["hr=sum", "v=sum"]}
    return table, as_given.identify(table, per_subject=True, **options)


@pytest.mark.parametrize(
    "arrays",
    [
        lambda a, b: ([a.hr, b.hr], [np.c_[a.u, a.v], np.c_[b.u, b.v]]),
        lambda a, b: ([list(a.hr), list(b.hr)], {"v": [a.v, b.v], "u": [a.u, b.u]}),
        lambda a, b: ((a.hr.to_numpy(), b.hr.to_numpy()), [a[["v", "u"]], b[["v", "u"]]]),
    ],
)
def test_a_model_is_applied_to_lists_of_arrays(two_inputs, arrays):
    table, model = two_inputs
    y, u = arrays(*(part for _, part in table.groupby("subject")))
    options = {"per_subject": True, "until": 900}
    assert sar_spark.score(model, y, u, **options) == sar_spark.score(model, table, **options)
    for apply in (sar_spark.decode, partial(sar_spark.forecast, steps=3)):
        expected = apply(model, table, **options)
        pd.testing.assert_frame_equal(apply(model, y, u=u, **options), expected)


def test_a_model_is_applied_to_the_arrays_that_it_was_fitted_to(rows, tmp_path):
    y, u = rows["y"][:900].to_numpy(), rows["u"][:900].to_numpy()
    for model in (as_given.fit(y, u, method="weighted"), as_given.fit(y, u, modes=1, nc=0)):
        assert sar_spark.score(model, y, u) == sar_spark.score(model, {"y": y, "u": u})
    assert sar_spark.score(model, list(y)) == sar_spark.score(model, {"y": y})
    sar_spark.decode(model, y, output=tmp_path / "modes.parquet")
    assert len(pd.read_parquet(tmp_path / "modes.parquet")) == 899

    model, ended = as_given.fit(y, u, method="weighted"), np.r_[y[:-3], [np.nan] * 3]
    expected = sar_spark.score(model, y, u)
    assert sar_spark.score(model, pd.DataFrame(y), u) == expected
    assert sar_spark.score(model, pd.DataFrame({"y": y, "v": u}), u=pd.Index(["v"])) == expected
    planned = sar_spark.forecast(model, ended, u, steps=3)
    assert planned.equals(sar_spark.forecast(model, {"y": ended, "u": u}, steps=3))
    assert planned["std"][2] != sar_spark.forecast(model, y[:-3], u[:-3], steps=3)["std"][2]


@pytest.mark.parametrize(
    ("u", "options", "cause"),
    [
        (None, {}, r"2 inputs \(u, v\), but u has none"),
        (np.ones(9), {}, "but u has 1"),
        ({"u": np.ones(9), "w": np.ones(9)}, {}, "but u has u, w"),
        (["u", "v"], {}, "real numbers"),
        (np.ones((9, 2)), {"time": "t"}, "no option 'time'"),
    ],
)
def test_arrays_that_do_not_suit_the_model(two_inputs, u, options, cause):
    with pytest.raises(InputError, match=cause):
        sar_spark.score(two_inputs[1], np.arange(9.0), u=u, **options)


def test_arrays_cannot_say_which_known_mode_is_active(rows):
    model = as_given.identify(rows, mode_by="mode", method="algebraic")
    with pytest.raises(InputError, match="mode_by"):
        sar_spark.score(model, rows["y"], u=rows["u"])


def test_masked_and_missing_values_are_gaps(rows):
    y, u = rows["y"][:900].to_numpy(), rows["u"][:900].to_numpy()
    hole = np.arange(900) == 50
    for gappy in (np.ma.array(y, mask=hole), pd.Series(y, dtype="Float64").mask(hole)):
        assert as_given.fit(gappy, u, method="algebraic").data.windows == 897


@pytest.mark.parametrize(
    ("y", "u", "options", "cause"),
    [
        (np.ones((9, 3)), None, {}, "one-dimensional"),
        (np.arange(9.0), np.ones(8), {}, "each of the 9"),
        (["a", "b"], None, {}, "real numbers"),
        (np.ones(9, complex), None, {}, "real numbers"),
        ([np.ones(9)] * 2, np.ones(9), {}, "list of 2"),
        ([], None, {}, "no rows"),
        (np.arange(9.0), None, {"mode": 2}, "Did you mean 'modes'"),
    ],
)
def test_bad_arrays(y, u, options, cause):
    with pytest.raises(InputError, match=cause):
        as_given.fit(y, u, **options)


def test_every_kind_of_table_gives_one_model(rows, tmp_path):
    rows.to_parquet(tmp_path / "data.parquet")
    kinds = [pa.Table.from_pandas(rows), dict(rows), tmp_path, [str(tmp_path / "*.parquet")]]
    expected = as_given.identify(rows, method="weighted")
    assert all(as_given.identify(data, method="weighted") == expected for data in kinds)


@pytest.mark.parametrize("name", ["folder", "alone.json"])
def test_a_model_survives_saving_and_pickling(rows, tmp_path, name):
    model = as_given.identify(rows, intercept=True, na=2)
    model.save(tmp_path / name)
    for copy in (sar_spark.load(tmp_path / name), pickle.loads(pickle.dumps(model))):
        assert copy == model
        # The errors of forecasts lie in the report's data, which a model alone has not.
        ours, theirs = (own.summary(verbose=True).partition("Verdict") for own in (copy, model))
        assert ours[2] == theirs[2] and theirs[0].startswith(ours[0])
        assert sar_spark.score(copy, rows) == sar_spark.score(model, rows)


def test_strict_raises_with_the_model():
    noise = np.random.default_rng(0).normal(size=(2, 2000))
    with pytest.raises(VerdictError, match="The verdict is") as caught:
        as_given.fit(*noise, strict=True)
    assert caught.value.model.verdict.status != "ok"


@pytest.mark.spark_short
@pytest.mark.slow
def test_the_callers_session_is_used_and_left_as_it_was(rows, spark):
    settings = spark.sql("SET").collect()
    model = as_given.identify(spark.createDataFrame(rows), method="weighted")
    assert_same_model(model, as_given.identify(rows, method="weighted"))
    assert spark.sql("SET").collect() == settings
    assert spark.range(3).count() == 3


@pytest.mark.parametrize(
    ("name", "options", "windows"),
    [
        ("hourlySteps_merged.csv", {"y": "StepTotal", "time": "ActivityHour"}, 22_033),
        pytest.param(
            "steps_hr_minute.csv.gz",
            {"y": "hr", "u": "steps", "nc": 2},
            110_366,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_papers_method_is_not_trusted_on_real_recordings(real_data, name, options, windows):
    shared = {"subject": "id", "na": 2, "intercept": True, "method": "algebraic"}
    model = as_given.identify(real_data / "fitabase" / name, **shared, **options)
    assert model.data.windows == windows
    assert model.verdict.status != "ok"
