"""A state outlives its files, and loses no row unless it is told to."""

import gzip
import os
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from tests.conftest import ROOT
from tests.helpers import assert_same_model, command, recording
from tests.incremental.nights import Nights, assert_tidy, manifest


def packed(file):
    file.with_name(f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
    file.unlink()


def zipped(*files):
    with zipfile.ZipFile(files[0].with_name("week.zip"), "w") as archive:
        for file in files:
            archive.write(file, file.name)
            file.unlink()


def copied(file):
    (file.parent / "old").mkdir()
    file.with_name("old").joinpath("first.csv").write_bytes(file.read_bytes())
    file.unlink()


@pytest.fixture
def texts(tmp_path, month):
    return Nights(tmp_path, month, "csv")


@pytest.mark.parametrize(
    "event",
    [
        lambda nights: os.utime(nights.file(0)),
        lambda nights: packed(nights.file(0)),
        lambda nights: copied(nights.file(0)),
        lambda nights: zipped(nights.file(0), nights.file(1)),
    ],
    ids=["touched", "gzipped", "copied", "zipped"],
)
def test_a_file_is_known_by_what_it_holds(texts, event, caplog, opened):
    texts.add(0, 1, 2).run()
    event(texts)
    texts.run()
    opened.clear()
    model = texts.add(3).run()
    assert opened == {texts.file(3).name} and "gone" not in caplog.text
    assert [(line["files_read"], line["rebuilt"]) for line in texts.history()] == [
        (3, None),
        (1, None),
    ]
    assert_same_model(model, texts.full())
    assert_same_model(texts.run(na=2), texts.full(na=2))


def test_an_archive_that_is_unpacked_is_known_too(texts):
    zipped(*map(texts.add(0, 1).file, (0, 1)))
    texts.run()
    (texts.data / "week.zip").unlink()
    assert_same_model(texts.add(0, 1, 2).run(), texts.full())
    assert texts.history()[-1]["files_read"] == 1


def test_a_correction_of_the_same_length_is_seen(texts):
    texts.days[0] = texts.days[0].assign(u=1.5)
    texts.add(0, 1).run()
    texts.days[0].loc[texts.days[0].index[200], "u"] = 9.5
    assert_same_model(texts.add(0).run(), texts.full())
    assert "day-00.csv changed" in texts.history()[-1]["rebuilt"]


def test_files_that_are_gone_keep_counting_and_the_run_says_so(nights):
    expected = nights.add(0, 1, 2, 3).full()
    nights.file(3).unlink()
    nights.run()
    shutil.rmtree(nights.data), nights.data.mkdir()
    words = nights.data, "--state", nights.state, "--output", nights.output, "--quiet"
    for days in (), (3,):
        nights.add(*days)
        run = command("identify", *words, "--method", "algebraic")
        assert run.code == 0 and "3 files that are gone" in run.err and "erases no one" in run.err
    assert_same_model(sar_spark.load(nights.output), expected)
    assert_tidy(nights.state)


def test_files_with_no_time_go_on_in_any_order_once_some_are_gone(nights):
    nights.days = [day[["subject", "y", "u"]] for day in nights.days]
    expected = nights.add(0, 1, 2, 3).full()
    nights.file(1).unlink(), nights.file(3).unlink()
    nights.run()
    nights.file(0).unlink()
    nights.add(3).run()
    assert_same_model(nights.add(1).run(), expected, 1e-8)


def test_a_night_that_needs_a_file_stops_and_goes_on_with_the_archive(nights, tmp_path, caplog):
    expected = nights.add(0, 1, 2).full(na=2)
    nights.run()
    (archive := tmp_path / "archive").mkdir()
    shutil.copyfile(nights.file(1), archive / "kept.parquet")
    nights.file(1).unlink()
    before, rows = nights.snapshot(), len(nights.days[1])
    with pytest.raises(InputError, match=rf"\(--na\).*day-01.parquet.*without their {rows} rows"):
        nights.run(na=2)
    assert nights.snapshot() == before
    assert_same_model(nights.run([nights.data, archive], na=2), expected)
    assert_same_model(nights.run(rebuild_state=True), nights.full())
    assert f"The rebuild loses {rows} rows" in caplog.text


def test_a_second_copy_does_not_stop_a_state_whose_files_are_gone(texts, caplog):
    expected = texts.add(0, 1).run()
    texts.file(0).unlink()
    shutil.copyfile(texts.file(1), texts.data / "day-01 (1).csv")
    for _ in range(2):
        data = texts.run().data
        assert (data.rows, data.files_skipped) == (expected.data.rows, 1)
    assert "a copy of another file" in caplog.text
    caplog.clear(), texts.file(1).unlink()
    assert texts.run().data == expected.data and "1 file that is gone" in caplog.text


@pytest.mark.parametrize("kept", ["nothing", "header", "half", "another day"])
def test_a_file_that_lost_rows_stops_the_run(texts, kept, caplog):
    texts.days[1] = texts.days[1][:300]
    expected = texts.add(0, 1, 2).full()
    texts.file(2).unlink()
    texts.run()
    before, lines = texts.snapshot(), texts.file(1).read_text().splitlines(keepends=True)
    if kept == "another day":
        texts.days[5].to_csv(texts.file(1), index=False)
    else:
        texts.file(1).write_text("".join(lines[: {"nothing": 0, "header": 1, "half": 151}[kept]]))
    with pytest.raises(InputError, match=r"day-01.csv .* would lose rows"):
        texts.add(2).run()
    assert texts.snapshot() == before
    model = texts.run(skip_bad_files=True)
    assert (model.data.rows, model.data.files_skipped) == (expected.data.rows, 1)
    texts.run(rebuild_state=True)
    assert f"The rebuild loses {150 if kept == 'half' else 300} rows" in caplog.text


def test_an_archived_file_that_was_edited_loses_only_the_rows_taken_out(texts, tmp_path, caplog):
    texts.add(0, 1).run()
    texts.file(0).unlink()
    texts.days[0][:-7].to_csv(archived := tmp_path / "day-00.csv.gz", index=False)
    texts.run([texts.data, archived], rebuild_state=True)
    assert "The rebuild loses 7 rows" in caplog.text


def test_a_joined_side_remembers_its_order_of_day_and_month(tmp_path, opened):
    rows = recording(4 * 96, step="15min", start="2024-01-30")[["time", "y", "u"]]
    options = {"join": tmp_path / "u", "method": "algebraic"}
    (tmp_path / "y").mkdir(), (tmp_path / "u").mkdir()
    for number, (_, day) in enumerate(rows.groupby(rows["time"].dt.date)):
        day[["time", "y"]].to_csv(tmp_path / f"y/{number}.csv", index=False)
        written = {"index": False, "date_format": "%d/%m/%Y %H:%M"}
        day[["time", "u"]].to_csv(tmp_path / f"u/{number}.csv", **written)
        opened.clear()
        model = as_given.identify(tmp_path / "y", state=tmp_path / "state", **options)
        assert opened == {f"{number}.csv"}
    assert_same_model(model, as_given.identify(tmp_path / "y", **options))


def test_a_header_that_is_filled_later_is_a_new_file(texts, opened):
    texts.days[1][:0].to_csv(texts.file(1), index=False)
    texts.add(0, 2).run()
    opened.clear()
    model = texts.add(1).run()
    assert opened == {texts.file(1).name}
    assert_same_model(model, texts.full())


def test_a_stuck_sensor_has_a_way_on_without_the_old_files(nights):
    nights.days[3] = nights.days[3].assign(y=1.25)
    nights.add(0, 1, 2).run()
    expected = nights.add(3).full(keep_stuck=True)
    nights.file(0).unlink()
    with pytest.raises(InputError, match=r"stuck.*--keep-stuck"):
        nights.run()
    assert_same_model(nights.run(keep_stuck=True), expected)


def test_a_folder_of_quantities_keeps_its_subjects_when_the_others_are_gone(tmp_path):
    def write(quantity, day):
        rows = recording(300, seed=day, step="60s", start=f"2024-01-0{day}")
        rows = rows.rename(columns={"y": quantity})[["time", quantity]]
        rows.to_csv(tmp_path / "days" / f"anna_{quantity}_2024-01-0{day}.csv", index=False)

    (tmp_path / "days").mkdir()
    options = {"y": "steps", "subject_from_filename": True, "method": "algebraic"}
    write("steps", 1), write("calories", 1)
    as_given.identify(tmp_path / "days", state=tmp_path / "state", **options)
    for file in (tmp_path / "days").iterdir():
        file.unlink()
    write("steps", 2)
    model = as_given.identify(tmp_path / "days", state=tmp_path / "state", **options)
    assert (model.data.subjects, model.data.rows) == (1, 600)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_state_goes_on_without_its_files(version, tmp_path, caplog):
    stored = shutil.copytree(ROOT / "tests/fixtures" / f"format-{version}", tmp_path / "stored")
    options = {"method": "weighted", "intercept": True, "non_wear": "10min"}
    days, state = stored / "days", stored / "state"
    earlier = [days / old["uri"].rpartition("/")[2] for old in manifest(state)["files"]]
    rows = sum(len(pd.read_parquet(file)) for file in earlier)
    recording(1440, subjects=2, step="60s", start="2024-01-03").to_parquet(days / "3.parquet")
    expected = as_given.identify(days, **options)
    for file in earlier:
        file.unlink()
    assert_same_model(as_given.identify(days, state=state, **options), expected)
    as_given.identify(days, state=state, rebuild_state=True, **options)
    assert f"The rebuild loses {rows:,} rows" in caplog.text


@pytest.mark.spark_short
@pytest.mark.slow
def test_spark_tells_the_same_of_files_that_it_fetches(texts, spark):
    options = {"engine": "spark", "reader": "spark"}
    texts.add(0, 1).run(**options)
    packed(texts.file(0))
    texts.file(3).write_text("time,subject,y,u\n2024-01-04,1,oops,1\n")
    model = texts.add(2).run(skip_bad_files=True, **options)
    assert texts.history()[-1]["files_read"] == model.data.files_skipped == 1
    counted = [file["extent"]["rows"] for file in manifest(texts.state)["files"]]
    np.testing.assert_array_equal(counted, list(map(len, texts.days[:3])))
