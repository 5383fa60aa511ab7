"""What holds individuals is no more open than the inputs, or than the file that it replaces."""

import os
import stat
import struct

import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.filesystem import files
from tests.helpers import command, recording

QUICK = {"method": "algebraic", "per_subject": True}


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def open_to_others(*folders):
    found = (path for folder in folders for path in (folder, *folder.rglob("*")))
    return {path.name for path in found if path.is_file() and mode(path) & 0o077}


@pytest.fixture
def day(tmp_path):
    (tmp_path / "days").mkdir()

    def add(number, permissions=0o644):
        rows = recording(300, subjects=2, seed=number)
        file = tmp_path / "days" / f"{number}.csv"
        rows.assign(time=rows["time"] + 300 * number).to_csv(file, index=False)
        file.chmod(permissions)
        return file

    return add


@pytest.fixture
def night(tmp_path):
    places = {"state": tmp_path / "state", "output": tmp_path / "model"}
    return lambda **options: as_given.identify(tmp_path / "days", **places, **QUICK | options)


@pytest.mark.parametrize(
    "engine", ["local", pytest.param("spark", marks=[pytest.mark.spark_short, pytest.mark.slow])]
)
def test_one_closed_input_closes_all_but_the_safe_page(day, night, tmp_path, engine, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    day(0), day(1, 0o600)
    model, tables = night(engine=engine), tmp_path / "tables"
    for name in "modes.csv", "modes.parquet":
        sar_spark.decode(model, tmp_path / "days", output=tables / name, engine=engine)
    sar_spark.forecast(tmp_path / "model", tmp_path / "days/0.csv", steps=1, output=tables / "n")
    model.save(tables / "alone.json")
    sar_spark.load(tmp_path / "model").save(tables / "again")
    assert open_to_others(tmp_path / "state", tmp_path / "model", tables) == {"report.html"}


def test_open_inputs_leave_it_to_the_umask(day, night, tmp_path):
    day(0, 0o444)
    night()
    found = [*(tmp_path / "state").rglob("*"), *(tmp_path / "model").iterdir()]
    assert {mode(path) for path in found} == {0o644, 0o755}


def test_a_state_closes_as_a_whole_and_stays_closed_when_that_file_is_gone(day, night, tmp_path):
    day(0)
    night()
    closed = day(1, 0o600)
    night()
    assert open_to_others(tmp_path / "state") == set()
    closed.unlink(), day(2)
    (tmp_path / "model").rename(tmp_path / "earlier")
    night()
    assert open_to_others(tmp_path / "state", tmp_path / "model") == {"report.html"}


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_permissions(day, night, tmp_path, wanted):
    def results():
        found = [*(tmp_path / "state").rglob("*"), *(tmp_path / "model").iterdir()]
        return [path for path in found if path.is_file()]

    def run():
        sar_spark.decode(night(), tmp_path / "days", output=tmp_path / "model" / "modes.csv")

    day(0), run()
    for path in results():
        path.chmod(wanted)
    day(1), run()
    assert command("report", tmp_path / "model").code == 0
    assert {mode(path) for path in results()} == {wanted}


def test_a_new_page_is_as_closed_as_the_one_whose_content_it_takes(day, night, tmp_path):
    day(0), night()
    (page := tmp_path / "model" / "report-individuals.html").unlink()
    (tmp_path / "model" / "report.html").chmod(0o600)
    night()
    assert mode(page) == 0o600


def test_the_page_of_one_recording_is_closed_too(tmp_path):
    recording(300).to_csv(data := tmp_path / "anna.csv", index=False)
    data.chmod(0o600)
    as_given.identify(data, method="algebraic", output=tmp_path / "model")
    assert open_to_others(tmp_path / "model") == set()


def test_a_closed_folder_counts_unless_the_results_lie_in_it_too(day, tmp_path):
    day(0).parent.chmod(0o700)
    for output in "days/model", "model":
        as_given.identify(tmp_path / "days/0.csv", output=tmp_path / output, **QUICK)
    assert mode(tmp_path / "days/model/subjects.csv") == 0o644
    assert mode(tmp_path / "model/subjects.csv") == 0o600


@pytest.mark.slow
def test_a_joined_table_and_the_files_of_a_dataframe_count(day, tmp_path, spark):
    (arms := tmp_path / "arms.csv").write_text("subject,age\n0,30\n1,40\n")
    arms.chmod(0o600)
    recording(300, subjects=2).astype({"subject": int}).to_parquet(data := tmp_path / "a.parquet")
    as_given.identify(data, join=arms, covariate="age", output=tmp_path / "one", **QUICK)
    data.chmod(0o600)
    as_given.identify(spark.read.parquet(str(data)), output=tmp_path / "two", **QUICK)
    assert open_to_others(tmp_path / "one", tmp_path / "two") == {"report.html"}


def test_a_group_may_read_only_if_it_is_that_of_every_input(day, night, tmp_path):
    others = [1] if os.geteuid() == 0 else sorted(set(os.getgroups()) - {os.getegid()})
    if not others:
        pytest.skip("it needs a user who is in two groups")
    os.chown(day(0, 0o640), -1, others[0])
    night()
    table = tmp_path / "model" / "subjects.csv"
    for file in table, *(tmp_path / "state").glob("*/*.parquet"):
        assert (mode(file), file.stat().st_gid) == (0o640, others[0])
    day(1, 0o640), night()
    assert open_to_others(tmp_path / "state", tmp_path / "model") == {"report.html"}


def test_an_access_list_opens_nothing_to_the_group(day, night, tmp_path):
    entries = (1, 6, -1), (2, 4, 12345), (4, 0, -1), (16, 4, -1), (32, 0, -1)  # one user may read
    acl, name = b"\2\0\0\0" + b"".join(struct.pack("<HHi", *e) for e in entries), "posix_acl_access"
    file, table = day(0), tmp_path / "model" / "subjects.csv"
    night()
    try:
        os.setxattr(table, f"system.{name}", acl)
    except (OSError, AttributeError):
        pytest.skip("it needs a file system with POSIX access lists")
    night()
    assert os.getxattr(table, f"system.{name}") == acl
    os.setxattr(file, f"system.{name}", acl)
    night()
    assert open_to_others(tmp_path / "state", tmp_path / "model") == {"report.html"}


def test_nothing_is_open_while_it_is_written(day, night, tmp_path, monkeypatch):
    real, exposed = files.overwrite, []

    def watched(file, data):
        real(file, data)
        folders = [f for f in (tmp_path / file.path).parents if tmp_path in f.parents]
        if data and all(mode(folder) & 0o011 for folder in folders):
            exposed.append(data[:15])

    monkeypatch.setattr(files, "overwrite", watched)
    day(0, 0o600), night()
    assert exposed == [b"<!doctype html>"]


@pytest.mark.slow
def test_it_holds_on_a_hadoop_file_system(day, tmp_path, spark, viewfs):
    day(0, 0o600)
    places = {"state": f"{viewfs}/state", "output": f"{viewfs}/model"}
    as_given.identify(f"{viewfs}/days", method="algebraic", engine="spark", **places)
    exposed = open_to_others(tmp_path / "state", tmp_path / "model")
    assert {name for name in exposed if not name.endswith(".crc")} == {"report.html"}
