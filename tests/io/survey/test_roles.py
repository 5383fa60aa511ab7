"""What `inspect` guesses, and the mixtures that no run reads in silence."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from tests.conftest import ROOT
from tests.helpers import command
from tests.io.reading import read, ticks, write

ROWS = 240
RANDOM = np.random.default_rng(0)
K, NOISE = np.arange(ROWS), RANDOM.normal(size=ROWS).round(3)
TIME = pd.date_range("2024-03-14", periods=ROWS, freq="min")
HALVES, TURNS = K // 120, K // 20 % 2


def guessed(**columns):
    return sar_spark.inspect(pd.DataFrame(columns))


def test_the_output_is_no_constant_empty_counter_or_time_column():
    others = {"n": K, "fixed": 3, "none": np.nan, "slot": K % 60, "stamp": 1.7e9 + 60 * K}
    assert guessed(time=TIME, y=0, **others, flag=TURNS, flow=NOISE)["y"] == "flow"


@pytest.mark.parametrize(
    ("names", "y", "u"),
    [
        (["uEst", "uVal", "yEst", "yVal"], "yEst", ["uEst"]),
        (["u1", "u2", "y1"], "y1", ["u1", "u2"]),
        (["input", "output"], "output", ["input"]),
        (["uv", "yield"], "uv", []),
    ],
)
def test_names_tell_the_input_from_the_output(names, y, u):
    found = guessed(**{name: RANDOM.normal(size=ROWS) for name in names})
    assert (found["y"], found["u"]) == (y, u)


@pytest.mark.parametrize(
    ("columns", "subject"),
    [
        ({"time": TIME, "device": HALVES}, []),
        ({"time": TIME, "id": TURNS}, []),
        ({"time": TIME, "patient": HALVES}, ["patient"]),
        ({"time": TIME[K % 120], "device": HALVES}, ["device"]),
        ({"time": TIME[K % 120], "who": np.array(["anna", "ben"])[HALVES]}, ["who"]),
    ],
)
def test_the_subject_does_not_change_within_a_series(columns, subject):
    assert guessed(**columns, y=NOISE)["subject"] == subject


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("id", ["SUB1001", "SUB1002"]),
        ("id", ["2133-04", "2133-05"]),
        ("animal", ["Rat 1 day 01", "Rat 2 day 01"]),
        ("site", ["1636-69-01", "1636-70-01"]),
    ],
)
def test_a_code_in_the_shape_of_a_date_is_a_label(name, codes):
    frame = pd.DataFrame({name: np.array(codes)[HALVES], "t": K % 120, "flow": NOISE})
    found = sar_spark.inspect(frame)
    assert (found["subject"], found["time"], found["subjects"]) == ([name], ["t"], 2)
    assert sar_spark.inspect(frame, where=f"{name}={codes[1]}")["values"] == 120


@pytest.mark.parametrize("rigs", [3, 150, 200, 600])  # from within the sampled head to far beyond
def test_a_number_of_any_name_tells_series_apart_where_time_starts_over(tmp_path, rigs):
    k = np.arange(80 * rigs)
    rows = pd.DataFrame({"rig": k // 80 * 7 % 601, "t": k % 80, "flow": np.sin(k).round(9)})
    rows.to_csv(tmp_path / "a.csv", index=False)
    found = sar_spark.inspect(tmp_path / "a.csv")
    assert (found["subject"], found["y"], found["subjects"]) == (["rig"], "flow", rigs)


@pytest.mark.parametrize(
    ("values", "time", "y"),
    [
        (20 + NOISE.round(1), [], "T"),
        (np.round(20 + 5 * np.sin(K / 9)), [], "T"),
        (np.cumsum(1 + abs(NOISE)), ["T"], "flow"),
        (np.argsort(NOISE), ["T"], "flow"),
    ],
)
def test_a_temperature_is_no_time(values, time, y):
    found = guessed(T=values, flow=NOISE[::-1])
    assert (found["time"], found["y"]) == (time, y)


def test_the_time_is_the_start():
    late = TIME + pd.to_timedelta(RANDOM.integers(60, 900, ROWS), "s")
    assert guessed(created=late, end=TIME.shift(1), start=TIME, y=NOISE)["time"] == ["start"]
    assert guessed(reaction_time=np.abs(NOISE), y=NOISE)["time"] == []
    hourly = {"day": pd.Timestamp("2024-03-14") + pd.to_timedelta(K // 24, "D"), "hour": K % 24}
    assert guessed(**hourly, y=NOISE)["period"] == 3600


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("when,what\n2024-03-14,a\n2024-03-15,b\n2024-03-16,c\n", "No column holds numbers"),
        (
            "day,flow\n" + "".join(f"2024-03-1{n % 3 + 3},{n * n % 17}\n" for n in range(30)),
            "--repeats",
        ),
    ],
)
def test_what_cannot_be_settled_is_described_all_the_same(tmp_path, text, said):
    result = command("inspect", write(tmp_path / "a.csv", text))
    assert result.code == 0 and f"Columns:    {text.partition(',')[0]} (time)" in result.out
    assert said in result.out and "sar-spark identify" not in result.out


def test_a_folder_of_recordings_that_follow_each_other(tmp_path):
    for half in (0, 1):
        pd.DataFrame({"time": TIME, "flow": NOISE})[half == HALVES].to_csv(
            tmp_path / f"p{half}.csv", index=False
        )
    assert sar_spark.inspect(tmp_path)["subjects"] == 1
    write(tmp_path / "scores.csv", "number,age\np0,31\np1,47\n")
    assert "scores.csv has no column" in " ".join(sar_spark.inspect(tmp_path)["notes"])


def test_a_word_among_the_numbers_of_a_guess_goes_into_the_command(tmp_path):
    path = write(tmp_path / "a.csv", "flow\n" + "".join(f"{v}\n" for v in [*NOISE, "offline"]))
    assert "--missing offline" in sar_spark.inspect(path)["command"]


def long_table(column, kinds, offset="20s", name="value"):
    first = pd.DataFrame({"time": TIME, column: kinds[0], name: 70 + NOISE})
    second = pd.DataFrame(
        {"time": TIME + pd.Timedelta(offset), column: kinds[1], name: 900 * np.abs(NOISE) + 200}
    )
    return pd.concat([first, second[:200]])


@pytest.mark.parametrize(
    "table",
    [
        long_table("what", ["A", "B"]),
        long_table("what", ["A", "B"], "0s"),
        long_table("what", ["A", "B"], name="level"),
        long_table("what", ["heart_rate", "steps"], "9d"),
        long_table("metric", ["A", "B"], "9d"),
        long_table("Record Type", [0, 1]),
        long_table("unit", ["mg/dL", "mmol/L"], "9d", "glucose"),
    ],
)
def test_several_quantities_in_one_column_stop_the_run(table):
    column, y = table.columns[1:]
    with pytest.raises(InputError, match=f"--where '?{column}={table[column].iloc[0]}"):
        read(table, y=y)
    assert sar_spark.inspect(table, y=y)["values"] == ROWS
    both = [f"{column}={kind}" for kind in set(table[column])]
    assert sar_spark.inspect(table, y=y, where=both, subject="", repeats="first")["excluded"] == 0


@pytest.mark.parametrize("group", [TURNS, RANDOM.integers(0, 2, ROWS)])
@pytest.mark.parametrize("column", ["activity", "type"])
def test_a_label_of_one_series_is_no_mixture(group, column):
    labels = np.array(["rest", "run"])[group]
    table = pd.DataFrame({"time": TIME, column: labels, "value": 60 + 80 * group + NOISE})
    assert len(read(table, y="value")) == ROWS


@pytest.mark.parametrize(
    ("step", "spelling", "column", "y"),
    [
        ("MS", "%b", "label", "value"),
        ("D", "%A", "label", "value"),
        ("2h", "%H:%M", "label", "value"),
        ("D", "day %w", "Wochentag", "value"),
        ("15min", "stroke %M", "label", "pressure"),
    ],
)
def test_a_label_of_a_cycle_is_no_mixture(step, spelling, column, y):
    time = pd.date_range("2000-01-01", periods=ROWS, freq=step)
    labels = time.strftime(spelling)
    frame = pd.DataFrame({"time": time, column: labels, y: 50 * (labels == labels[1]) + NOISE})
    assert sar_spark.inspect(frame, y=y)["values"] == ROWS


@pytest.mark.parametrize(
    ("column", "kinds", "y", "later"),
    [
        ("what", ("Puls", "Schritte"), "value", "30s"),
        ("code", ("8867-4", "55423-8"), "level", "30s"),
        ("itemid", (220045, 220210), "valuenum", "17s"),
        ("name", ("heart_rate", "steps"), "y", f"{ROWS}min"),
    ],
)
def test_quantities_that_overlap_in_range_stop_the_run(column, kinds, y, later):
    pulse = pd.DataFrame({"time": TIME, column: kinds[0], y: 70 + 8 * NOISE})
    steps = {"time": TIME + pd.Timedelta(later), column: kinds[1], y: K % 100 * (NOISE > 0)}
    with pytest.raises(InputError, match=f"--where {column}={kinds[0]}"):
        as_given.identify(pd.concat([pulse, pd.DataFrame(steps)]), y=y)


def test_a_quantity_that_only_a_later_file_holds_stops_the_run(tmp_path):
    for kind, rows in long_table("variable", ["A", "B"]).groupby("variable"):
        rows.to_parquet(tmp_path / f"{kind}.parquet")
    with pytest.raises(InputError, match=r"B\.parquet.*--where variable=A"):
        read(tmp_path, y="value")


def test_the_header_row_can_be_named(tmp_path):
    text = 'a "title\n\n1,2\n10,20\n0,5\n1,6\n'
    path = write(tmp_path / "a.csv", text)
    assert read(path, y="20", time=("10",), header_row=4) == [("", 0, 5), ("", 1, 6)]
    assert len(read(write(path, "1678780800\n1\n5\n"), y="column1", header_row=0)) == 3
    with pytest.raises(InputError, match=r"Line 9 of .*--header-row"):
        read(path, header_row=9)
    pd.DataFrame([[1, 2], [10, 20], [0, 5]]).to_excel(
        book := tmp_path / "a.xlsx", header=False, index=False
    )
    assert read(book, y="20", time=("10",), header_row=2) == [("", 0, 5)]


def test_lines_about_the_device_above_rows_with_no_header(tmp_path):
    text = "Model,1.2\nSerial,77\n\n" + "2024-03-14 08:00,1,2\n2024-03-14 08:01,3,4\n" * 5
    rows = read(write(tmp_path / "a.csv", text), y="column2", time=("column1",))
    assert len(rows) == 10 and rows[0] == ("", ticks("2024-03-14T08:00"), 1)


def test_a_name_that_is_there_twice_goes_on_in_the_next_row(tmp_path):
    text = "time,flow,flow\n,in,out\n" + "".join(f"{n},1,2\n" for n in range(9))
    assert read(write(tmp_path / "a.csv", text), y="flow out")[0] == ("", 0, 2)


def test_records_that_where_leaves_out_are_no_inputs():
    path = ROOT / "tests" / "fixtures" / "faults" / "reading" / "long_table.csv"
    assert sar_spark.inspect(path, where="type=HeartRate")["u"] == []
    assert sar_spark.inspect(path, y="HeartRate")["u"] == ["StepCount"]
