"""Iceberg, Hudi, streaming sinks and Databricks' markers: only the files that count are read."""

import json
import shutil
import sys

import pytest

from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.io.listing import list_files
from tests.helpers import command, recording
from tests.io.reading import read, write
from tests.io.stores import NoFolderEntries, as_google_store

GOOD, STALE, ROWS = "time,y\n0,1\n1,2\n", "time,y\n7,7\n", [("", 0, 1.0), ("", 1, 2.0)]
LOGS = {
    "Iceberg": "metadata/00001-9c12d441-03fe-4693-9a96-a0705ddf69c1.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Delta": "_delta_log/00000000000000000000.json",
}
WAYS_IN = ["", "*", "**/*.csv", "t", "t/data", "t/data/*", "t/*/d=1", "t/data/d=1/a.csv"]


@pytest.mark.parametrize("on_google", [False, True])
@pytest.mark.parametrize("form", LOGS)
def test_no_way_into_a_table_gives_its_plain_files(tmp_path, monkeypatch, form, on_google):
    write(tmp_path / "t" / LOGS[form], "{}")
    write(tmp_path / "t/data/d=1/a.csv", STALE)
    root = as_google_store(tmp_path, monkeypatch) if on_google else tmp_path
    for way in WAYS_IN:
        with pytest.raises(InputError, match=f"{form} table {root}/t cannot be read.*connector"):
            list_files([f"{root}/{way}"])


def test_a_link_into_a_table_is_refused(tmp_path):
    write(tmp_path / "t" / LOGS["Hudi"], "")
    (tmp_path / "link").symlink_to(write(tmp_path / "t/data/a.csv", STALE).parent)
    with pytest.raises(InputError, match="link into the table"):
        read(tmp_path / "link")


def test_what_only_resembles_a_log_does_no_harm(tmp_path):
    write(tmp_path / "metadata/study.metadata.json", "{}")
    write(tmp_path / "days/metadata", "notes")
    assert read(write(tmp_path / "days/a.csv", GOOD)) == ROWS


def test_the_folders_above_need_not_be_readable(tmp_path, monkeypatch):
    write(tmp_path / "ours/a.csv", GOOD)
    listed = NoFolderEntries.get_file_info_selector

    def only_ours(store, selector):
        if "/ours" not in selector.base_dir:
            raise OSError("AWS Error ACCESS_DENIED during ListObjectsV2 operation")
        return listed(store, selector)

    monkeypatch.setattr(NoFolderEntries, "get_file_info_selector", only_ours)
    assert read(f"{as_google_store(tmp_path, monkeypatch)}/ours") == ROWS


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_a_missing_deltalake_names_the_extra(tmp_path, monkeypatch, spark, engine):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    write(tmp_path / LOGS["Delta"], "{}")
    result = command("inspect", tmp_path, "--engine", engine)
    assert result.code == 2 and "extra `delta`" in result.err


@pytest.mark.spark_short
@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_sink_of_text_is_read_through_its_log(spark, tmp_path, form):
    write(tmp_path / "in/a.csv", "a b,0,1\na b,1,2\n")
    stream = spark.readStream.schema("subject string, time long, y double").csv(f"{tmp_path}/in")
    writer = stream.writeStream.options(checkpointLocation=f"{tmp_path}/check", header=True)
    writer = writer.format(form).partitionBy("subject").trigger(availableNow=True)
    writer.start(f"{tmp_path}/first").awaitTermination()
    sink = shutil.move(tmp_path / "first", tmp_path / "moved")
    write(sink / "subject=a b/part-abandoned.csv", STALE)
    for way in ("", "subject=a b", "*/part-*"):
        assert read(f"{sink}/{way}", spark) == [("a b", 0, 1.0), ("a b", 1, 2.0)]


def log_batch(sink, batch, *names):
    lines = [json.dumps({"path": f"file:///old/{name}", "action": "add"}) for name in names]
    write(sink / "_spark_metadata" / batch, "\n".join(["v1", *lines]))


def test_a_sinks_log_counts_from_its_last_compaction(tmp_path):
    for name, text in (("expired", STALE), ("a", "time,y\n0,1\n"), ("b", "time,y\n1,2\n")):
        write(tmp_path / f"{name}.csv", text)
    log_batch(tmp_path, "8", "expired.csv")
    log_batch(tmp_path, "9.compact", "a.csv")
    log_batch(tmp_path, "10", "b.csv")
    log_batch(tmp_path, "11")
    assert read(tmp_path) == ROWS
    (tmp_path / "b.csv").unlink()
    with pytest.raises(InputError, match=r"names b\.csv, which is gone"):
        read(tmp_path)
    write(tmp_path / "_spark_metadata/10", 'v1\n{"pa')
    with pytest.raises(InputError, match="10 says which files count, but is damaged"):
        read(tmp_path)


def test_a_sink_can_feed_a_state(tmp_path):
    data, sink = recording(), tmp_path / "sink"
    write(sink / "abandoned.csv", data.to_csv(index=False))
    for night, rows in enumerate((data[:2000], data[2000:])):
        write(sink / f"{night}.csv", rows.to_csv(index=False))
        log_batch(sink, str(night), f"{night}.csv")
        model = as_given.identify(sink, method="algebraic", state=tmp_path / "state")
        assert model.data.rows == 2000 * (night + 1)


def test_databricks_markers_say_which_files_count(tmp_path):
    folder = tmp_path / "data"
    old, new, twin, failed = (f"part-0-tid-{n}-c000.csv" for n in ("1-a", "2-a", "2-b", "3-a"))
    for name in (old, new, twin, failed):
        write(folder / name, GOOD if name == new else STALE)
    for write_id in "123":
        write(folder / f"_started_{write_id}", "")
    write(folder / "_committed_1", json.dumps({"added": [old], "removed": []}))
    write(folder / "_committed_2", json.dumps({"added": [new], "removed": [old]}))
    for data in (folder, folder / "*.csv", sorted(folder.glob("*.csv"))):
        assert read(data) == ROWS
    (note,) = list_files([folder]).notes
    assert all(name in note for name in (old, twin, failed))
    with pytest.raises(InputError, match="never committed"):
        read(folder / failed)
    with pytest.raises(InputError, match=r"--state cannot follow.*overwritten"):
        as_given.identify(folder, state=tmp_path / "state")
