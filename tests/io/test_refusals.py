"""Bad input is refused with the file, the cause and what to try."""

import gzip
import subprocess
import sys
from datetime import datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from sar_spark.errors import InputError
from sar_spark.io import limits
from tests.helpers import command
from tests.io.reading import read, write

HOURS = [datetime(2016, 4, 8) + timedelta(hours=n) for n in range(24 * 12)]


def swapped(time):
    return time.replace(month=time.day, day=time.month) if time.day <= 12 else time


def csv_of(times):
    return "time,y\n" + "".join(f"{time},{n % 7}\n" for n, time in enumerate(times))


def half_swapped(path):
    write(path, csv_of(swapped(time).strftime("%m/%d/%Y %H:%M") for time in HOURS))


def truncated_parquet(path):
    pq.write_table(pa.table({"y": range(1000)}), path)
    path.write_bytes(path.read_bytes()[:-100])


def broken_gzip(path):
    path.write_bytes(gzip.compress(csv_of(range(100_000)).encode())[:-5000])


def no_data(path):
    write(path / "README.md", "Nothing yet.")


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("a.csv", half_swapped, "day and month swapped"),
        ("a.parquet", truncated_parquet, "truncated"),
        ("a.csv.gz", broken_gzip, "cannot be unpacked"),
        ("folder", no_data, "holds no data files"),
    ],
)
def test_the_command_exits_2_and_names_the_file_and_the_cause(tmp_path, name, make, cause):
    make(tmp_path / name)
    done = command("identify", tmp_path / name, "--output", tmp_path / "model")
    assert done.code == 2
    assert str(tmp_path / name) in done.err
    assert cause in done.err
    assert "Traceback" not in done.err


def test_the_process_itself_exits_2_with_no_traceback(tmp_path):
    truncated_parquet(tmp_path / "a.parquet")
    words = ["identify", tmp_path / "a.parquet", "--output", tmp_path / "model"]
    done = subprocess.run([sys.executable, "-m", "sar_spark", *words], capture_output=True)
    assert done.returncode == 2
    assert b"truncated" in done.stderr and b"Traceback" not in done.stderr


def test_a_workbook_with_swapped_dates_beside_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "y"])
    for time in HOURS:
        book.active.append([swapped(time) if time.day <= 12 else f"{time:%m/%d/%Y %H:%M}", 1])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="day and month swapped"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,steps\n0,1\n", "no column 'y'. Its columns are 'time', 'steps'"),
        ("y,y\n1,2\n", "2 columns that 'y' could mean"),
        ("time,y\n0,1\n1,offline\n", "add --missing offline"),
        ("time,y,u\n0,1,2\n1,2\n2,3,4\n", "the row '1,2' has 2 fields"),
        ("time,y,u\n0,1,2\n1,2,3\n2,3", "cut short"),
        ("time,y\n0,1,5\n1,2,5\n", "the row '0,1,5' has 3 fields"),
        ('time,y,note\n0,1,"open\n1,2,x\n2,3,y\n', "quote that does not close"),
        ("time,y,u\n0,1,5\n1,2,6\ntime,u,y\n2,7,3\n", "second header"),
        ("y;u\n1,500;2,250\n", "--decimal"),
        ("time,y\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n", "--date-order"),
        ("time,y\n13/01/2024,1\n01/14/2024,1\n", "mixes dates"),
        ('{"time": 0, "y": 1}\n{"time": 1, "y": 2', "not valid JSON, or is cut short"),
        ('{"a": [{"y": 1}], "b": [{"y": 2}]}', "several lists"),
        ('{"y": [1, 2, 3], "u": [1, 2]}', "'u' has 2 values"),
        ("\x01\x02\x03\x04" * 9, "is not text"),
    ],
)
def test_a_bad_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        read(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize("column", ["u", "time", "subject"])
def test_a_column_that_only_a_later_file_has_is_not_passed_over(tmp_path, column):
    write(tmp_path / "a.csv", "y\n1\n")
    write(tmp_path / "b.csv", f"y,{column}\n1,2\n")
    with pytest.raises(InputError, match=f"b.csv has a {column} column"):
        read(tmp_path)


@pytest.mark.parametrize("rows_before", [0, 100_000])
@pytest.mark.parametrize("length", [limits.MAX_LINE + 1, 9 * limits.MAX_LINE])
def test_the_limit_on_a_line(tmp_path, rows_before, length):
    text = "y,note\n" + "1,a\n" * rows_before + f"2,{'b' * length}\n3,c\n"
    with pytest.raises(InputError, match="line longer than the limit of 1 MB"):
        read(write(tmp_path / "a.csv", text))


def test_the_limit_on_columns(tmp_path):
    def table(count):
        names = ",".join(["y", *(f"c{n}" for n in range(1, count))])
        return write(tmp_path / "a.csv", f"{names}\n{','.join('1' * count)}\n")

    assert read(table(limits.MAX_COLUMNS)) == [("", 0, 1)]
    with pytest.raises(InputError, match="10,001 columns, and the limit is 10,000"):
        read(table(limits.MAX_COLUMNS + 1))


@pytest.mark.parametrize("name", ["a.json.gz", "a.xlsx", "a.mat"])
def test_the_limit_on_what_is_read_whole_counts_unpacked_bytes(tmp_path, monkeypatch, name):
    path, zeros = tmp_path / name, [0.0] * 20_000
    if name == "a.json.gz":
        path.write_bytes(gzip.compress(f'{{"y": {zeros}}}'.encode()))
    elif name == "a.mat":
        savemat(path, {"y": zeros}, do_compression=True)
    else:
        book = openpyxl.Workbook()
        for cell in ["y", *zeros[:2000]]:
            book.active.append([cell])
        book.save(path)
    monkeypatch.setattr(limits, "MAX_WHOLE", 50_000)
    assert path.stat().st_size < limits.MAX_WHOLE
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(path)
