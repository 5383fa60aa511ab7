"""What a run reads is never replaced, and what it did not write is never lost."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.resolve import locate
from tests.conftest import ROOT
from tests.helpers import command, recording

RELEASED = ROOT / "tests" / "fixtures"
QUICK = "--method algebraic --quiet"
MINE = b"name,kg\nann,61\n"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    # The inputs are our own results, which nothing but their being inputs protects.
    for name in ("data.csv", "days/1.parquet"):
        sar_spark.simulate(samples=300, subjects=2, stay=0.95, output=folder / name)
    options = {"method": "algebraic", "per_subject": True, "state": str(folder / "state")}
    as_given.identify(folder / "days", output=folder / "model", **options)
    return folder


@pytest.fixture(autouse=True)
def here(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(line):
    return command(*line.split())


def contents(folder="."):
    return {str(p): p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


def backups():
    return sorted(str(path) for path in Path().rglob("*.bak"))


def assert_refused(line, cause):
    before, result = contents(), run(line)
    assert result.code == 2 and cause in result.err, result.err
    assert "windows" not in result.err  # no pass has run
    assert contents() == before


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("soft.csv", "data.csv"),
        ("data.csv", "soft.csv"),
        ("hard.csv", "data.csv"),
        ("linked/1.parquet", "days/1.parquet"),
        ("days", "linked/1.parquet"),
        ("linked/*.parquet", "model/../days/1.parquet"),
        ("file://{}/soft.csv", "file:{}/data.csv"),
        ("parts/part-0.parquet", "linked_parts"),
        ("linked_parts", "parts"),
        ("days", "parts"),
    ],
)
def test_a_table_replaces_no_input_by_any_name(source, output, tmp_path):
    Path("parts").mkdir()
    os.link("data.csv", "hard.csv")
    links = {"soft.csv": "data.csv", "linked": "days", "linked_parts": "parts"}
    for link, target in (links | {"parts/part-0.parquet": "../days/1.parquet"}).items():
        Path(link).symlink_to(target)
    line = f"decode model {source} --output {output}".replace("{}", str(tmp_path))
    assert_refused(line, "among the inputs")


@pytest.mark.parametrize("name", ["model.json", "subjects.parquet", "report.json"])
@pytest.mark.parametrize(
    "start",
    [
        "decode model data.csv --output",
        "forecast model/model.json data.csv --steps 1 --output",
        "simulate --model model --samples 9 --output",
        "simulate --model model --samples 9 --output new.csv --truth",
    ],
)
def test_a_table_replaces_no_part_of_the_model_in_use(start, name):
    assert_refused(f"{start} model/{name}", "the model in use")


def test_a_loaded_model_is_in_use_wherever_the_caller_goes(monkeypatch):
    model, before = sar_spark.load("model"), contents()
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("model")
        with pytest.raises(InputError, match="the model in use"):
            sar_spark.decode(model, "../data.csv", output="subjects.parquet")
        with pytest.raises(InputError, match="the model in use"):
            sar_spark.simulate(model, samples=9, output="subjects.parquet")
    model.save("model")
    assert contents() == before


def test_the_config_is_an_input():
    Path("settings").write_text("until = 200")
    assert_refused("decode model data.csv --config settings --output settings", "--config")
    with pytest.raises(InputError, match="--config"):
        sar_spark.decode("model", "data.csv", config="settings", output="settings")
    Path("settings").rename("model/report.json")
    assert_refused("identify data.csv --config model/report.json --output model", "--config")


@pytest.mark.parametrize("truth", ["rows", "linked/rows", "rows/truth.csv"])
def test_the_truth_and_the_rows_do_not_replace_each_other(truth):
    Path("linked").symlink_to(".")
    assert_refused(f"simulate --samples 9 --output rows --truth {truth}", "each other")


@pytest.mark.parametrize(
    "line",
    [
        "decode model data.csv --output {}/sample.parquet",
        "simulate --samples 9 --output state/.lock",
        "identify data.csv --output {}",
        "identify days --state state --output {}/deeper",
        "identify days --state new/report.html --output new",
        "report {}",
    ],
)
def test_nothing_is_written_into_a_states_files(line):
    assert_refused(line.format(*Path("state").glob("data-*")), "state")


def test_a_state_and_its_results_can_share_a_folder():
    for output in ("state", "state/model", ".") * 2:
        assert run(f"identify days --state state --output {output} {QUICK}").code == 0
    assert not backups()


def test_a_pipe_is_not_replaced():
    os.mkfifo("pipe.csv")
    assert_refused("simulate --samples 9 --output pipe.csv", "a device or a pipe")


@pytest.mark.parametrize("source", ["study", "study/subjects.parquet", "study/*.parquet"])
def test_recordings_named_subjects_parquet_stay_and_are_read(source):
    Path("study").mkdir()
    mine = shutil.copy("days/1.parquet", "study/subjects.parquet")
    for _ in range(2):
        assert run(f"identify {source} --output study {QUICK}").code == 0
        assert sar_spark.load("study").data.rows == 600
        assert_refused(f"identify {source} --output study --per-subject", "among the inputs")
    assert Path(mine).read_bytes() == Path("days/1.parquet").read_bytes()
    assert not backups()


def test_a_folder_named_subjects_parquet_is_read_beside_results():
    Path("model/subjects.parquet").unlink()
    shutil.copytree("days", "model/subjects.parquet")
    assert sar_spark.inspect("model")["rows"] == 600
    assert sar_spark.load("model").subjects is None


def test_saving_replaces_no_input_of_the_model():
    shutil.copy("days/1.parquet", "subjects.parquet")
    pd.read_csv("data.csv").to_json("rows.json", orient="records")
    before = contents()
    for source, path in [("subjects.parquet", "."), ("rows.json", "rows.json")]:
        model = as_given.identify(source, method="algebraic", per_subject=True)
        with pytest.raises(InputError, match="among the inputs"):
            model.save(path)
    assert contents() == before


@pytest.mark.parametrize("by_saving", [False, True])
def test_anothers_files_in_the_output_folder_are_kept(by_saving, caplog):
    theirs = {
        "model.json": b'{"format_version": 1, "modes": [{"a": [0.5]}]}',
        "report.json": b'{"sales": 3}',
        "report.html": b"<!doctype html><p>About sar-spark report files</p>",
        "subjects.parquet": pd.read_parquet("model/subjects.parquet").assign(age=3).to_parquet(),
    }
    Path("out").mkdir()
    for name, content in theirs.items():
        Path("out", name).write_bytes(content)
    assert run("identify data.csv --y absent --output out").code == 2 and not backups()
    for _ in range(2):
        if by_saving:
            sar_spark.load("model").save("out")
        else:
            assert run(f"identify data.csv --per-subject --output out {QUICK}").code == 0
    assert len(backups()) == 4 and len(sar_spark.load("out").subjects) == 4
    for name, content in theirs.items():
        assert Path("out", f"{name}.1.bak").read_bytes() == content
        assert f"kept as {name}.1.bak" in caplog.text


def test_a_report_and_a_model_alone_keep_what_is_in_their_way():
    for name in ("model/report.html", "alone.json"):
        Path(name).write_bytes(MINE)
    for _ in range(2):
        assert run("report model").code == 0
        sar_spark.load("model").save("alone.json")
    assert [Path(name).read_bytes() for name in backups()] == [MINE, MINE]
    Path("model/report.html").unlink()
    Path("model/report.html").symlink_to("model.json")
    assert_refused("report model", "the model in use")


def test_backups_are_numbered_and_told_of_even_under_quiet():
    Path("weights.csv.2.bak").symlink_to("absent")
    for number in (1, 3):
        Path("weights.csv").write_bytes(MINE * number)
        result = run("simulate --samples 9 --output weights.csv --quiet")
        assert result.code == 0 and f"kept as weights.csv.{number}.bak" in result.err
    assert [Path(f"weights.csv.{n}.bak").read_bytes() for n in (1, 3)] == [MINE, MINE * 3]
    assert os.readlink("weights.csv.2.bak") == "absent"


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.csv", lambda rows, name: rows.to_csv(name, index=False)),
        ("t.parquet", lambda rows, name: rows.to_parquet(name)),
        ("t.parquet", lambda rows, name: pq.write_table(pq.read_table("days")[:9], name)),
    ],
)
def test_our_columns_do_not_make_a_table_ours(name, save):
    save(recording(9), name)
    theirs = Path(name).read_bytes()
    assert run(f"simulate --samples 9 --output {name}").code == 0
    assert Path(f"{name}.1.bak").read_bytes() == theirs


@pytest.mark.parametrize("target", ["data.csv", "absent.csv"])
def test_an_output_that_is_a_link_is_kept_and_not_followed(target):
    Path("latest.csv").symlink_to(target)
    before = Path("data.csv").read_bytes()
    assert run("simulate --samples 9 --output latest.csv").code == 0
    assert os.readlink("latest.csv.1.bak") == target and len(pd.read_csv("latest.csv")) == 9
    assert Path("data.csv").read_bytes() == before and not Path("absent.csv").exists()


@pytest.mark.parametrize("theirs", ["part-00000.parquet", ".git/config"])
def test_anothers_folder_of_parts_is_kept_and_is_no_input_later(theirs):
    files.write_bytes(locate(f"new/rows/{theirs}"), recording(50).to_parquet())
    assert run("simulate --samples 9 --output new/rows").code == 0
    assert len(pd.read_parquet(f"new/rows.1.bak/{theirs}")) == 50
    for source in ("new", "new/*", "new/**", list(Path("new").iterdir())):
        assert sar_spark.inspect(source)["rows"] == 9
    if theirs.startswith("part"):
        assert "rows.1.bak" in " ".join(sar_spark.inspect("new")["notes"])
        assert sar_spark.inspect("new/rows.1.bak")["rows"] == 50


@pytest.mark.parametrize("name", ["t.csv", "t.tsv.gz", "t.parquet"])
def test_our_own_tables_and_empty_files_are_replaced(name):
    rows = recording(300, subjects=2).assign(**{'a,"b"': "x", "y": lambda rows: rows["y"].abs()})
    options = {"subject": ["subject", 'a,"b"'], "transform": "sqrt", "per_subject": True}
    model = as_given.identify(rows, modes=1, **options)
    Path(name).touch()
    sar_spark.decode(model, rows, per_subject=True, output=name)
    sar_spark.forecast(model, rows, steps=1, per_subject=True, output=name)
    sar_spark.simulate(preset="study", samples=9, subjects=2, output=name)
    sar_spark.simulate(samples=9, truth=name)
    sar_spark.simulate(samples=9, output=name)
    assert not backups()


def test_what_the_first_release_wrote_is_ours():
    shutil.copytree(RELEASED / "format-1" / "model", "old")
    shutil.copytree(RELEASED / "format-1-outputs", "old", dirs_exist_ok=True)
    tables = set(os.listdir("old")) - set(os.listdir("model"))
    assert len(tables) == 6
    for name in tables:
        sar_spark.simulate(samples=9, output=f"old/{name}")
    assert run(f"identify data.csv --output old {QUICK}").code == 0
    assert not backups() and not Path("old/subjects.parquet").exists()


@pytest.mark.parametrize("name", ["t.csv.gz", "t.CSV.bz2", "t.tsv", "t.tab.zst", "t", "t.v2"])
def test_a_table_has_the_format_that_its_name_says(name):
    assert run(f"simulate --samples 9 --output {name}").code == 0
    with pa.input_stream(name) as stream:  # which unpacks by the name
        content = pa.BufferReader(stream.read())
    if name in ("t", "t.v2"):
        table = pd.read_parquet(content)
    else:
        table = pd.read_csv(content, sep="," if "csv" in name.lower() else "\t")
    pd.testing.assert_frame_equal(table, sar_spark.simulate(samples=9), check_dtype=False)
    assert sar_spark.inspect(name)["rows"] == 9


@pytest.mark.parametrize("name", ["t.xlsx", "t.json", "t.orc", "t.csv.zip", "t.parquet.gz"])
def test_a_format_that_is_not_written_is_refused(name):
    assert_refused(f"decode model data.csv --output {name}", ".parquet, .csv or .tsv")
    assert_refused(f"simulate --samples 9 --truth truth.csv --output {name}", name)


def test_on_a_store_too(s3_bucket):
    root, data = locate(s3_bucket), Path("data.csv").read_bytes()
    theirs = {"data.csv": data, "t.csv": MINE, "rows/part-0.parquet": recording(9).to_parquet()}
    for name, content in theirs.items():
        files.write_bytes(root / name, content)
    other = s3_bucket.replace("s3:", "s3a:")
    line = f"decode model {s3_bucket}/*.csv --engine local --output {other}//data.csv"
    assert_refused(line, "among the inputs")
    for name in ("t.csv", "rows") * 2:
        sar_spark.simulate(samples=9, output=f"{s3_bucket}/{name}")
    names = [child.name for child in files.children(root)]
    assert names == ["data.csv", "rows", "rows.1.bak", "t.csv", "t.csv.1.bak"]
    kept = ["data.csv", "t.csv.1.bak", "rows.1.bak/part-0.parquet"]
    assert [files.read_bytes(root / name) for name in kept] == list(theirs.values())


@pytest.mark.spark_short
def test_the_files_behind_a_dataframe_or_a_table_are_inputs(spark, tmp_path):
    folder = tmp_path / "a b"
    for _ in range(2):
        sar_spark.simulate(samples=300, engine="spark", output=folder)
    assert not backups()
    before, frame = contents(folder), spark.read.parquet(str(folder))
    frame.createOrReplaceTempView("guarded")
    cached = frame.where("time < 200").cache()
    try:
        for data in (frame, cached, "table:guarded"):
            with pytest.raises(InputError, match="among the inputs"):
                sar_spark.decode("model", data, output=folder)
    finally:
        cached.unpersist()
        spark.catalog.dropTempView("guarded")
    assert contents(folder) == before
