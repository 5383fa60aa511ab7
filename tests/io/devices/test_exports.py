"""Each device's layout, as its program writes it and as a spreadsheet saves it again."""

import re
import sqlite3
from contextlib import closing, suppress

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sar_spark
from sar_spark.errors import InputError
from sar_spark.io.opening import open_source
from sar_spark.io.request import Request
from sar_spark.io.values import dates
from tests.io.devices.exports import DEXCOM, EXPORTS, START, UNIX, VALUES
from tests.io.reading import batches_of, read, ticks, write

each_export = pytest.mark.parametrize("export", EXPORTS, ids=lambda export: export.file)
ISO = r"2023-03-14[ T](?=\d\d:)"
RESAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "mark": lambda text: text.encode("utf-8-sig"),
    "semicolons": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "dotted dates": lambda text: re.sub(ISO, "14.03.2023 ", text).encode(),
    "named months": lambda text: re.sub(ISO, "14 Mar 2023 ", text).encode(),
    "title": lambda text: ("Study A\n\n" + text.removeprefix("sep=,\n")).encode(),
}


def right_rows(export):
    start = ticks(START.isoformat())
    return [(start + round(n * export.period * 1e9), value) for n, value in enumerate(VALUES)]


def values_in(path, y, **options):
    return [row[1:3] for row in read(path, y=y, **options) if row[2] is not None]


@each_export
def test_an_export_gives_its_values_and_times(export, tmp_path):
    path = write(tmp_path / export.file, export.text)
    assert values_in(path, export.y) == right_rows(export)
    found = sar_spark.inspect(path)
    assert (found["recognised"]["device"], found["sum"]) == (export.device, sum(VALUES))


@each_export
@pytest.mark.parametrize("change", RESAVED)
def test_an_export_that_was_saved_again_gives_the_same(export, change, tmp_path):
    (path := tmp_path / export.file).write_bytes(RESAVED[change](export.text))
    assert values_in(path, export.y) == right_rows(export)


@pytest.mark.parametrize(("unit", "low", "high"), [("mg/dL", 40, 400), ("mmol/L", 2.2, 22.2)])
def test_low_and_high_are_the_limits_of_the_sensor(tmp_path, unit, low, high):
    words = iter(["Low", "High"])
    text = re.sub(r"(?<=G6,)\d+(?=,,,,,7)", lambda _: next(words), DEXCOM, count=2)
    path = write(tmp_path / "a.csv", text.replace("Value (mg/dL)", f"Value ({unit})"))
    assert [value for _, value in values_in(path, "glucose")[:3]] == [low, high, VALUES[2]]
    assert sar_spark.inspect(path)["out_of_range"] == 2
    assert len(values_in(path, "glucose", missing=("Low", "High"))) == len(VALUES) - 2


def test_where_takes_the_place_of_a_devices_own_choice_of_rows(tmp_path):
    path = write(tmp_path / "a.csv", DEXCOM)
    assert sar_spark.inspect(path, y="glucose", where="Event Type=Calibration")["sum"] == 134


def test_the_types_of_apple_health_are_columns(tmp_path):
    path = write(tmp_path / "a.csv", next(e.text for e in EXPORTS if e.device == "Apple Health"))
    found = sar_spark.inspect(path, y="HeartRate", u="StepCount")
    assert (found["values"], found["missing"], found["other_records"]) == (len(VALUES), 0, 1)


def test_each_folder_of_an_empatica_is_a_subject(tmp_path):
    for name in ("p1", "p2"):
        for export in EXPORTS[:4]:
            write(tmp_path / name / export.file, export.text)
        write(tmp_path / name / "tags.csv", f"{UNIX + 5}.12\n{UNIX + 9}.50\n")
    found = sar_spark.inspect(tmp_path, u="EDA", epoch="1s")
    assert (found["y"], found["subjects"], found["sum"]) == ("HR", 2, 2 * sum(VALUES))
    assert "--subject-from-filename" in found["command"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{UNIX}\n75\n" + "72\n" * 9, "no usual rate"),
        (f"y;u\n{UNIX};1\n" + "72;1\n" * 9, "a Unix time"),
    ],
)
def test_a_start_time_is_never_a_sample(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"{cause}.*--header-row"):
        read(write(tmp_path / "a.csv", text))


def test_an_awd_file_with_an_unknown_epoch_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"unknown code \('7'\)"):
        read(write(tmp_path / "a.awd", "P\n14-Mar-2023\n08:00\n7\n30\nV1\nF\n1\n2\n"), y="activity")


def agd(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE settings (settingName, settingValue)")
        database.execute("INSERT INTO settings VALUES ('subjectname', 'P7')")
        database.execute("CREATE TABLE data (dataTimestamp INTEGER, axis1 REAL, steps REAL)")
        # pyActigraphy's sample starts at these ticks, on 15 April 2019 at 15:00.
        rows = [(636909372000000000 + n * 10**8, value, None) for n, value in enumerate(VALUES)]
        database.executemany("INSERT INTO data VALUES (?, ?, ?)", rows)
    return path


def test_an_agd_file(tmp_path):
    rows = read(agd(tmp_path / "a.agd"), y="axis1", u=("steps",))
    assert rows[1] == ("P7", ticks("2019-04-15T15:00:10"), VALUES[1], None)
    (tmp_path / "cut.agd").write_bytes((tmp_path / "a.agd").read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(tmp_path / "cut.agd", y="axis1")


PIECES = st.sampled_from(
    [b"", b"\n", b",", b";", b'"', b"\0", b"\xff", b"0", b"-", b":", b"9" * 20]
)
EDITS = st.lists(st.tuples(st.integers(0, 900), st.integers(0, 30), PIECES | st.binary(max_size=4)))


def edited(data, edits):
    for place, length, piece in edits[:4]:
        data = data[: place % (len(data) + 1)] + piece + data[place % (len(data) + 1) + length :]
    return data


def rows_or_refusal(path, request):
    with suppress(InputError):
        for rows in batches_of(open_source(path, request)):
            assert rows.values.shape[1] == len(rows.time) == len(rows.subject)


@each_export
@given(edits=EDITS)
def test_a_damaged_export_gives_rows_or_an_input_error(export, tmp_path, edits):
    (path := tmp_path / export.file).write_bytes(edited(export.text.encode(), edits))
    rows_or_refusal(path, Request(y=export.y))


@settings(max_examples=150)
@given(
    data=st.binary(max_size=200)
    | st.lists(PIECES | st.sampled_from([b"y", b"time", b"1.5"])).map(b"".join),
    header_row=st.none() | st.integers(0, 3),
)
def test_any_bytes_give_rows_or_an_input_error(tmp_path, data, header_row):
    (path := tmp_path / "a.csv").write_bytes(data)
    rows_or_refusal(path, Request(y="column1" if header_row == 0 else "y", header_row=header_row))
    with suppress(InputError):
        assert sar_spark.inspect(path, header_row=header_row)["columns"] is not None


@settings(max_examples=300)
@given(
    st.lists(st.text("0123456789-/.:T +Z[]APMarQ", max_size=32) | st.text(max_size=12), max_size=4)
)
def test_any_text_is_a_time_or_is_known_not_to_be(texts):
    written = dates.parse(pa.array(texts, pa.string()))
    assert len(written.kind) == len(texts)
    assert (written.days[:, written.kind >= dates.DATED] != dates.NO_DAY).any(axis=0).all()
