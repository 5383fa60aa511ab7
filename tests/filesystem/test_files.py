import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.resolve import locate
from sar_spark.outputs.tables import write_parts


def tree(folder):
    return {
        child.name: tree(child) if files.is_folder(child) else files.read_bytes(child)
        for child in files.children(folder)
    }


def plant(folder, content):
    for name, value in content.items():
        (plant if isinstance(value, dict) else files.write_bytes)(folder / name, value)


EARLIER = {"model.json": b"old", "table": {"part-0": b"0", "part-1": b"1"}, "notes.txt": b"mine"}


def test_bytes_come_back_as_written_whatever_the_name(root):
    file = root / "a b" / "50% é#?.gz"
    files.write_bytes(file, b"first and longer")
    files.write_bytes(file, bytes(range(256)))
    assert tree(root) == {"a b": {"50% é#?.gz": bytes(range(256))}}
    assert files.exists(file) and not files.is_folder(file) and files.is_folder(file.parent)


def test_remove_takes_files_trees_and_nothing(root):
    plant(root, EARLIER)
    for name in ("table", "model.json", "absent"):
        files.remove(root / name)
    assert tree(root) == {"notes.txt": b"mine"}
    assert files.children(root / "absent") == []


def test_remove_does_not_follow_a_link(tmp_path):
    plant(locate(tmp_path / "kept"), EARLIER)
    (tmp_path / "link").symlink_to(tmp_path / "kept")
    files.remove(locate(tmp_path / "link"))
    assert tree(locate(tmp_path)) == {"kept": EARLIER}


def test_errors_name_the_path(root):
    plant(root, EARLIER)
    with pytest.raises(InputError, match=r"Cannot read .*absent\.json"):
        files.read_bytes(root / "absent.json")
    with pytest.raises(InputError, match="table: it is a folder"):
        files.write_bytes(root / "table", b"")
    with pytest.raises(InputError, match=r"notes\.txt is a file"):
        files.check_writable(root / "notes.txt" / "out")


def test_check_writable_leaves_nothing(root):
    files.check_writable(root / "new" / "deeper")
    files.check_writable(root)
    assert tree(root) == {}


def test_a_missing_bucket_is_not_writable(s3_bucket):
    with pytest.raises(InputError, match=f"Cannot write into {s3_bucket}-typo/out"):
        files.check_writable(locate(f"{s3_bucket}-typo/out"))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "")

    folder = locate(tmp_path)
    plant(folder, EARLIER)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match=r"model\.json: No space left"):
        files.write_bytes(folder / "model.json", b"new")
    assert tree(folder) == EARLIER


def test_replacing_touches_only_what_is_staged_or_owned(root):
    plant(root, EARLIER | {"report.html": b"outdated"})
    with files.replacing(root, owned=["model.json", "table", "report.html"]) as staging:
        plant(staging.stage("table"), {"part-9": b"9", "deep": {"x": b"x"}})
        files.write_bytes(staging.stage("model.json"), b"new")
        assert files.read_bytes(root / "model.json") == b"old"
    table = {"part-9": b"9", "deep": {"x": b"x"}}
    assert tree(root) == {"model.json": b"new", "table": table, "notes.txt": b"mine"}


def test_a_file_and_a_folder_can_replace_each_other(root):
    plant(root, {"a": b"file", "b": {"part": b"folder"}})
    with files.replacing(root) as staging:
        plant(staging.stage("a"), {"part": b"folder"})
        files.write_bytes(staging.stage("b"), b"file")
    assert tree(root) == {"a": {"part": b"folder"}, "b": b"file"}


@pytest.mark.parametrize("folder", ["old", "new/deeper"])
def test_an_error_leaves_everything_as_it_was(root, folder):
    plant(root / "old", EARLIER)
    with pytest.raises(KeyboardInterrupt), files.replacing(root / folder, ["table"]) as staging:
        files.write_bytes(staging.stage("model.json"), b"new")
        raise KeyboardInterrupt
    assert tree(root) == {"old": EARLIER}


def test_nothing_moves_unless_all_was_written(tmp_path):
    folder = locate(tmp_path)
    plant(folder, EARLIER)
    with pytest.raises(InputError, match="table was not"), files.replacing(folder) as staging:
        files.write_bytes(staging.stage("model.json"), b"new")
        staging.stage("table")
    assert tree(folder) == EARLIER


def test_a_folder_comes_back_if_its_successor_cannot_move_in(tmp_path, monkeypatch):
    folder, move = locate(tmp_path), files._move
    plant(folder, EARLIER)

    def failing(source, target):
        if source == staged:
            raise OSError("the link is down")
        move(source, target)

    with pytest.raises(InputError, match="link is down"), files.replacing(folder) as staging:
        staged = staging.stage("table")
        plant(staged, {"part-9": b"9"})
        monkeypatch.setattr(files, "_move", failing)
    assert tree(folder) == EARLIER


class WithNoMove(fs.LocalFileSystem):
    """As PyArrow's Azure client is on an account with a flat namespace."""

    def move(self, source, target):
        raise pa.ArrowNotImplementedError("Move is not implemented")


def test_a_store_that_cannot_move_copies(tmp_path):
    plant(locate(tmp_path), EARLIER)
    folder = Location(WithNoMove(), str(tmp_path))
    with files.replacing(folder) as staging:
        plant(staging.stage("table"), {"part-9": b"9", "deep": {"x": b"x"}})
        files.write_bytes(staging.stage("model.json"), b"new")
    table = {"part-9": b"9", "deep": {"x": b"x"}}
    assert tree(folder) == {"model.json": b"new", "table": table, "notes.txt": b"mine"}


def test_a_part_that_lacks_rows_is_not_committed(tmp_path):
    class Frame:
        """One task, whose file is shorter than it says."""

        columns = ("y",)

        def toDF(self, *names):
            return self

        def mapInArrow(self, write, schema):
            return self

        def collect(self):
            pq.write_table(pa.table({"y": [1.0]}), tmp_path / "attempts" / "a.parquet")
            return [(0, "a.parquet", 2)]

    with pytest.raises(RuntimeError, match="holds 1 rows, but its task wrote 2"):
        write_parts(Frame(), locate(tmp_path / "table"), locate(tmp_path / "attempts"))
    assert tree(locate(tmp_path / "table")) == {}


def test_only_long_abandoned_temporaries_are_cleared(tmp_path):
    old, recent = (f".sar-spark-{made}-{'0' * 32}" for made in (1, int(time.time())))
    plant(locate(tmp_path), {old: {"x": b""}, recent: b""})
    with files.replacing(locate(tmp_path)) as staging:
        files.write_bytes(staging.stage("model.json"), b"new")
    assert tree(locate(tmp_path)) == {recent: b"", "model.json": b"new"}
