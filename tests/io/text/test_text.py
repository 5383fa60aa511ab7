"""Text tables: their fields, numbers and names."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.errors import InputError
from sar_spark.io.opening import open_source
from sar_spark.io.request import Request
from sar_spark.io.values import cells
from tests.io.reading import batches_of, read, records, rows_of, write

TWO_ROWS = [("", 0, 1.5), ("", 1, 2.5)]


@pytest.mark.parametrize(
    "text",
    [
        ",time,y\n7,0,1.5\n8,1,2.5\n",
        '"time" "y"\n"1" 0 1.5\n"2" 1 2.5\n',
        "# time y\n0   1.5\n 1  2.5\n",
        "time (s),y [m/s]\n0,1.5\n1,2.5",
        "time,y\ns,m\n0,1.5\n1,2.5\n",
        "Trial 2024\nn,5\n\ntime,y\n0,1.5\n# pause\n1,2.5\n",
        "sep=;\ntime;y;\n0;1,5;\n;;\n1;2,5;\n",
        'time, y\n"0", "1.5"\n"1", "2.5"\n',
        'time,y,note\n0,1.5,"a\n5,6,b"\n1,2.5,x\n',
        'time,y,note\n0,1.5,5" disk\n1,2.5,6" disk\n',
        "time,y,note\n0,1.5\n1,2.5,x\n",
        "time,y\n0,1.5\ntime,y\n1,2.5\n",
        '"time","y"\n0,1.5\n"time","y"\n1,2.5\n',
        "\ufefftime,y\n0,1.5\n\ufefftime,y\n1,2.5\n",
        "time,y\r\r\n0,1.5\r\r\n1,2.5\r\r\n\x1a",
        'time,note,y\n0,"a \\"b\\", c",1.5\n1,x,2.5\n',
        'time,path,y\n0,"C:\\a\\",1.5\n1,x,2.5\n',
        "y\n1,5\n2,5\n\n\n",
        "y,note\n1.5,a\n2.5,b\n,\n,\n",
        "y,u'\n1.5,3\n2.5,4\n",
    ],
)
def test_a_table_is_found(tmp_path, text):
    assert read(write(tmp_path / "a.csv", text)) == TWO_ROWS


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "-0,5"], [1234.5, -0.5]),
        (["1,234.5", "1,234,567"], [1234.5, 1234567]),
        (["1'234.5", "1 234.5"], [1234.5, 1234.5]),
        (["(1.5)", "1.5-", "−1.5", "+.5", "1E-2"], [-1.5, -1.5, -1.5, 0.5, 0.01]),
        (["1", "2", "30", "40", "500", "600", "1.250"], [1, 2, 30, 40, 500, 600, 1250]),
        (["True", "FALSE"], [1, 0]),
        (["1", "NA", "#DIV/0!", "k.A.", "-Infinity", "1.#INF"], [1, *[None] * 5]),
    ],
)
def test_numbers(tmp_path, cells, values):
    text = "time;y\n" + "".join(f"{n};{cell}\n" for n, cell in enumerate(cells))
    assert [row[2] for row in read(write(tmp_path / "a.csv", text))] == values


def test_a_code_for_missing_does_not_make_decimals_thousands(tmp_path):
    path = write(tmp_path / "a.csv", "time\ty\n0\t36.510\n1\t-99\n2\t36.512\n")
    with pytest.raises(InputError, match=r"'36\.510'.*--decimal"):
        read(path)
    assert [row[2] for row in read(path, decimal=".", missing=("-99",))] == [36.51, None, 36.512]


def test_an_empty_row_is_a_gap_where_order_is_the_time(tmp_path):
    assert [row[2] for row in read(write(tmp_path / "a.csv", "y\n1\n\n2\n"))] == [1, None, 2]
    assert [row[2] for row in read(write(tmp_path / "b.csv", "y,u\n1,1\n,\n2,2\n"))] == [1, None, 2]


def test_subjects_stay_as_written(tmp_path):
    names = ["#1", "007", "1.0", "7", "9007199254740992", "9007199254740993", "<b>", "None"]
    path = write(tmp_path / "a.csv", "subject,time,y\n" + "".join(f"{n},0,1\n" for n in names))
    assert [row[0] for row in read(path)] == names


def test_rows_with_no_time_or_subject_are_counted(tmp_path):
    path = write(tmp_path / "a.csv", "subject,time,y\na,0,1\n,1,2\na,,3\n,,\na,2,4\n")
    (rows,) = batches_of(open_source(path, Request()))
    assert (rows.time.tolist(), rows.unplaced) == ([0, 2], 2)


def test_odd_names_are_matched_exactly_first(tmp_path):
    path = write(tmp_path / "a.csv", "a.b,a_b,`c`,<script>,T+\n1,2,3,4,5\n")
    assert read(path, y="a_b", u=("a.b", "`c`", "<script>")) == [("", 0, 2, 1, 3, 4)]
    with pytest.raises(InputError, match="no column 'T-'"):
        read(path, y="T-")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Шаги"), ("cp1250", "Łódź"), ("cp932", "歩数")]
)
def test_the_name_asked_for_settles_the_code_page(tmp_path, encoding, name):
    path = write(tmp_path / "a.csv", f"time,{name}\n0,1.5\n1,2.5\n", encoding)
    assert read(path, y=name) == TWO_ROWS


@given(
    cores=st.integers(1, 9),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    note=st.sampled_from(["é", '"a,b"', '"two\nlines"']),
    packed=st.booleans(),
    block=st.integers(4200, 9000),
)
def test_any_split_holds_each_row_once(tmp_path_factory, cores, end, encoding, note, packed, block):
    lines = ["subject,time,y,note", *(f"é{n // 99},{n},{n / 4},{note}" for n in range(1500))]
    data = (end.join(lines) + end).encode(encoding)
    path = tmp_path_factory.mktemp("split") / ("a.csv.gz" if packed else "a.csv")
    path.write_bytes(gzip.compress(data) if packed else data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sar_spark.io.blob.Blob.head.__defaults__", (4096,))
        for name, size in {"lines.HEAD": 4096, "lines.BLOCK": block, "lines._WINDOW": 256}.items():
            patch.setattr(f"sar_spark.io.text.{name}", size)
        patch.setattr("sar_spark.io.tasks.SMALLEST_TASK", 1)
        source = open_source(path, Request())
        assert packed or len(source.tasks(cores)) == cores
        rows = rows_of(source, cores)
    assert rows == sorted((f"é{n // 99}", n, n / 4) for n in range(1500))


OTHER = "Sleep\nday,minutes,awakenings\n1,400,2\n2,410,3\n"


@pytest.mark.parametrize(
    "text",
    [
        f"{OTHER}\nHeart\ntime,y\n0,1.5\n1,2.5\n",
        f"Heart\ntime,y\n0,1.5\n1,2.5\n\n{OTHER}",
        f"time,y\n0,1.5\n\n{OTHER}\ntime,y\n1,2.5\n",
        "time,y\n0,1.5\n\nday,weight\n7,80\n8,81\n\ntime,y\n1,2.5\n",
        "time,y\n0,1.5\n------ restarted ------\n1,2.5\n",
        "time,y\n0,1.5\n\nY,note,TIME\n2.5,x,1\n",
        "time,y\n0,1.5\n1,2.5\n\nMinimum,1.5\nMaximum,2.5\n",
        "time,y,,Operator,Jo\n0,1.5,,Gain,5\n1,2.5\n",
        "time,y\nTS,Deg C\n,Avg\n0,1.5\n1,2.5\n",
        "time,y\n0,1.5\n\nPause\n1,2.5\n",
        "time,y\n0,1.5\n1,2.5\n\nExported by a logger\n",
        "day,weight\n" + "7,80\n" * 900 + "\ntime,y\n0,1.5\n1,2.5\n",
    ],
    ids=range(12),
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_the_table_is_found_among_others(tmp_path, text, end):
    assert read(write(tmp_path / "a.csv", text.replace("\n", end))) == TWO_ROWS


def test_a_row_of_totals_is_no_subject(tmp_path):
    path = write(tmp_path / "a.csv", "subject,time,y\na,0,1\na,1,2\nTotal,1,3\n")
    with pytest.raises(InputError, match="--where 'subject!=Total'"):
        read(path)


def test_a_long_table_ends_where_another_begins(tmp_path, monkeypatch):
    monkeypatch.setattr("sar_spark.io.text.lines.BLOCK", 2**17)
    monkeypatch.setattr("sar_spark.io.tasks.SMALLEST_TASK", 1)
    own = "".join(f"{n};{n}.125\n" for n in range(40_000))
    text = f"time;y\n{own}\nkind;time;level\n" + "dose;7;1,5\n" * 40_000
    batches = batches_of(open_source(write(tmp_path / "a.csv", text), Request()), 4)
    assert [row[1] for row in records(batches)] == list(range(40_000))


@pytest.mark.parametrize(("cell", "mark"), [("1,234,567", "."), ("1.234.567", ","), ("0,5", ",")])
def test_one_cell_can_prove_the_decimal_mark(cell, mark):
    assert cells.proven_marks(["12", cell]) == {mark}
