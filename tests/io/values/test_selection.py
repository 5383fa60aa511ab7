"""`--where`, against pandas."""

import operator
from itertools import compress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.options.conditions import Condition
from tests.helpers import command, recording
from tests.io.reading import read, write

ODD = "x' OR '1'='1; -- `a` ${b} <c>,%"
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "time": pd.date_range("2024-03-13", periods=200, freq="h"),
        "y": RANDOM.normal(size=200).round(2),
        "arm": RANDOM.choice(["a", "b", ODD, None], 200),
        "dose": RANDOM.choice([1, 2.5, 10, np.nan], 200),
    }
)
COMPARED = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}
TESTS = st.one_of(
    st.tuples(st.just("arm"), st.sampled_from(["=", "!="]), st.sampled_from(["a", "b", ODD])),
    st.tuples(st.just("dose"), st.sampled_from([*COMPARED]), st.sampled_from([1, 2.5, 10.0])),
    st.tuples(st.just("y"), st.sampled_from(["<", ">="]), st.just(0.1)),
    st.tuples(st.just("time"), st.sampled_from([*COMPARED]), st.just(pd.Timestamp("2024-03-17"))),
)


def where(*written):
    return tuple(map(Condition.parse, written))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("where")
    FRAME.to_parquet(folder / "a.parquet")
    FRAME.to_csv(folder / "a.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)
    return FRAME, folder / "a.parquet", folder / "a.csv"


@given(st.lists(TESTS, min_size=1, max_size=4))
def test_the_rows_are_those_that_pandas_keeps(inputs, tests):
    kept, alternatives = pd.Series(True, FRAME.index), {}
    for column, sign, value in tests:
        meets = COMPARED[sign](FRAME[column], value)
        if sign == "=":
            alternatives[column] = alternatives.get(column, False) | meets
        else:
            kept &= meets
    expected = list(compress(read(FRAME), np.all([kept, *alternatives.values()], 0)))
    for data in inputs:
        assert read(data, where=where(*(f"{c}{sign}{v}" for c, sign, v in tests))) == expected


@pytest.mark.spark_short
def test_a_value_is_data_in_a_spark_dataframe_too(spark):
    frame = spark.createDataFrame(FRAME[["y", "arm"]].assign(time=range(200)).fillna(""))
    found = sar_spark.inspect(frame, where=f"arm={ODD}")
    assert found["values"] == (FRAME.arm == ODD).sum() == 200 - found["excluded"]


def test_other_forms_of_a_value(tmp_path):
    path = write(tmp_path / "a.csv", "subject,time,y,n\n007,08:00,1,\n7,09:00,2,1.0\n7,10:00,x,2\n")

    def kept(*written):
        return [row[2] for row in read(path, where=where(*written))]

    assert kept("subject=7", "n=1") == kept("time>=08:30", "n!=2") == [2]
    assert kept("n=") == kept("subject=007") == [1]


def test_a_row_that_is_left_out_is_a_gap_also_with_no_time(tmp_path):
    path = write(tmp_path / "a.csv", "y,ok\n1,1\n2,0\n3,1\n")
    assert read(path, where=where("ok=1")) == [("", 0, 1), ("", 2, 3)]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("arm=A", "matches no row. Column 'arm' holds 'a', 'b', "),
        ("dose>50", "matches no row. In the rows at hand, 'dose' goes from '1' to '10'"),
        ("arm>a", "Text can be compared with = and !="),
        ("arm>3", "compares numbers"),
        ("leg=a", "no column 'leg'.*--where"),
        ("arm", "must be COL=VALUE"),
        (["dose=1", "dose!=1"], "200 fail a condition of --where"),
    ],
)
def test_a_condition_that_keeps_nothing_says_why(written, cause):
    with pytest.raises(InputError, match=cause):
        as_given.identify(FRAME, where=written)


def test_an_alternative_that_matches_nothing_is_told():
    (note,) = sar_spark.inspect(FRAME, where=["arm=a", "arm=B"])["notes"][:1]
    assert note.startswith("--where arm=B matches no row. Column 'arm' holds 'a', 'b'")


def test_a_model_remembers_its_conditions(tmp_path):
    frame = recording(3000).assign(split=["train"] * 2000 + ["test"] * 1000, ok=1)
    frame.loc[2500:, "ok"] = 0
    frame.to_csv(data := tmp_path / "a.csv", index=False)
    flags = "--where", "split=train", "--where", "ok=1", "--method", "algebraic", "--shareable"
    assert command("identify", data, *flags, "--output", model := tmp_path / "model").code == 0
    assert "split=train" not in (model / "report.html").read_text()
    assert "keeps its --where split=train" in command("score", model, data).err
    asked = None, "split=test", ""
    assert [sar_spark.score(model, data, where=w)["windows"] for w in asked] == [1999, 499, 2999]
    assert sar_spark.score(model, frame.drop(columns="split"))["windows"] == 2499
