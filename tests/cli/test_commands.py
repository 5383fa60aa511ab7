"""The commands, their files and their exit codes."""

import csv
import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.cli.main import COMMANDS
from tests.conftest import ROOT
from tests.helpers import PAPER, assert_same_model, coefficients, command, recording


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A folder with data.csv and its model."""
    folder = tmp_path_factory.mktemp("commands")
    made = command("simulate", "--samples", 20_000, "--stay", 0.95, "--output", folder / "data.csv")
    assert made.code == 0
    assert command("identify", folder / "data.csv", "--output", folder / "model").code == 0
    return folder


def test_identify_prints_results_and_writes_strict_json(work, tmp_path):
    result = command("identify", work / "data.csv", "--output", tmp_path, "--strict", "--verbose")
    assert result.code == 0
    assert "x[k] = 0." in result.out and "Verdict: ok" in result.out
    assert "Wrote" in result.err and "Wrote" not in result.out
    stored = json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format_version"], stored["method"]) == (3, "likelihood")
    assert stored["modes"][0]["stderr"]["intercept"] is None
    np.testing.assert_allclose(stored["polynomial"], [1, 0.2, 0, -0.15, -0.8, -1], atol=0.05)
    assert stored["data"].items() >= {"rows": 20_000, "windows": 19_999, "subjects": 1}.items()
    for name in ("model.json", "report.html"):
        assert (tmp_path / name).read_bytes() == (work / "model" / name).read_bytes()


def test_strict_exits_3_and_still_writes(tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2)), columns=["y", "u"])
    noise.to_csv(tmp_path / "noise.csv", index=False)
    words = "identify", tmp_path / "noise.csv", "--output", tmp_path / "model"
    assert command(*words, "--strict").code == 3
    assert sar_spark.load(tmp_path / "model").verdict.reasons
    assert command(*words).code == 0


def test_a_run_replaces_only_its_own_files_and_only_when_whole(work, tmp_path):
    data = tmp_path / "cohort.parquet"
    recording(500, subjects=2).to_parquet(data)
    assert command("identify", data, "--output", tmp_path / "out", "--per-subject").code == 0
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert command("identify", data, "--output", tmp_path / "out", "--y", "absent").code == 2
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    assert command("identify", work / "data.csv", "--output", tmp_path / "out").code == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*before} - {
        "subjects.parquet",
        "subjects.csv",
        "report-individuals.html",
    }


def test_flags_win_over_the_config(work, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text('method = "weighted"\nna = 2\nintercept = true\nnoise-variance = 0.5\n')
    words = "--config", config, "--na", 1, "--no-intercept", "--output", tmp_path / "model"
    assert command("identify", work / "data.csv", *words).code == 0
    model = sar_spark.load(tmp_path / "model")
    assert (model.method, model.noise.variance) == ("weighted", 0.5)
    np.testing.assert_allclose(coefficients(model), PAPER, atol=0.06)


def test_known_moments_equal_the_known_variance(work, tmp_path):
    words = "identify", work / "data.csv", "--method", "algebraic", "--output"
    assert command(*words, tmp_path / "a", "--noise-moments", "0,0.5,0,0.75").code == 0
    assert command(*words, tmp_path / "b", "--noise-variance", 0.5).code == 0
    assert_same_model(sar_spark.load(tmp_path / "a"), sar_spark.load(tmp_path / "b"))


@pytest.mark.parametrize("name", ["modes.csv", "modes.parquet"])
def test_decode_writes_a_table(work, tmp_path, name):
    model = work / "model" / "model.json"
    assert command("decode", model, work / "data.csv", "--output", tmp_path / name).code == 0
    table = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    assert list(table) == ["subject", "time", "mode", "p0", "p1", "x"]
    pd.testing.assert_frame_equal(table, sar_spark.decode(model, work / "data.csv"))


def test_score_and_forecast(work, tmp_path):
    result = command("score", work / "model", work / "data.csv", "--json", "--since", 15_000)
    assert json.loads(result.out).keys() == {"windows", "rmse", "log_score"}
    assert json.loads(result.out)["windows"] == 4999
    words = work / "model", work / "data.csv", "--steps", 3, "--output", tmp_path / "next.csv"
    assert command("forecast", *words).code == 0
    assert list(pd.read_csv(tmp_path / "next.csv")["time"]) == [20_000, 20_001, 20_002]


def test_a_table_replaces_neither_an_input_nor_a_users_folder(work):
    for output, cause in [(work / "data.csv", "among the inputs"), (work, "would replace it")]:
        result = command("decode", work / "model", work / "data.csv", "--output", output)
        assert result.code == 2 and cause in result.err
    assert len(pd.read_csv(work / "data.csv")) == 20_000


def test_users_text_is_no_formula_in_a_csv(tmp_path):
    names = ["=1+1", "+x", "-5", "@a", "<script>alert(1)</script>", 'a,"b"\nc']
    frame = pd.concat(recording(200).assign(**{"=2+2": name, "day": "-1+1"}) for name in names)
    model = as_given.identify(frame, subject=["=2+2", "day"])
    sar_spark.decode(model, frame, output=tmp_path / "modes.csv")
    with open(tmp_path / "modes.csv", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header[:3] == ["subject", "'=2+2", "day"]
    assert {row[1] for row in rows} == {"'=1+1", "'+x", "-5", "'@a", *names[4:]}
    assert {row[0][0] for row in rows} == {"'", "<", "a"}


def test_simulate_from_a_model_and_its_gamma(work, tmp_path):
    words = "--model", work / "model", "--samples", 5000, "--truth", tmp_path / "truth.csv"
    result = command("simulate", *words, "--output", tmp_path / "new.parquet")
    rows = pd.read_parquet(tmp_path / "new.parquet")
    gamma = (rows["y"] - rows["x"]).abs().max() / rows["y"].abs().max()
    assert result.out.endswith(f"{gamma:.4f}\n")
    assert pd.read_csv(tmp_path / "truth.csv")["a1"][0] == pytest.approx(
        sar_spark.load(work / "model").modes[0].a[0]
    )


@pytest.mark.spark_short
def test_spark_writes_the_same_tables(work, tmp_path, spark):
    for name in ("rows.csv", "rows"):
        for engine in ("local", "spark"):
            words = "--samples", 500, "--subjects", 3, "--step", "60s", "--engine", engine
            assert command("simulate", *words, "--output", tmp_path / engine / name).code == 0
    assert (tmp_path / "spark/rows.csv").read_text() == (tmp_path / "local/rows.csv").read_text()
    written = [pd.read_parquet(tmp_path / engine / "rows") for engine in ("local", "spark")]
    pd.testing.assert_frame_equal(*written)
    words = work / "model", work / "data.csv", "--engine", "spark", "--partitions", 3
    assert command("decode", *words, "--output", tmp_path / "modes.csv").code == 0
    expected = sar_spark.decode(work / "model", work / "data.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "modes.csv"), expected)


def test_inspect_suggests_a_command_that_works(tmp_path, monkeypatch):
    frame = recording(600, subjects=2, step="60s")[["subject", "time", "y"]].drop([5, 6])
    frame.columns = ["Id", "When", "my steps"]
    frame.loc[10:19, "my steps"] = 0
    pd.concat([frame, frame[:3]]).to_csv(tmp_path / "a b.csv", index=False)
    monkeypatch.chdir(tmp_path)
    facts = json.loads(command("inspect", "a b.csv", "--json").out)
    assert (facts["subjects"], facts["period"], facts["gaps"], facts["duplicates"]) == (2, 60, 1, 3)
    assert facts["zero_share"] == 10 / 1198
    assert facts["sum"] == pytest.approx(frame["my steps"].sum())
    assert facts["command"] in command("inspect", "a b.csv").out
    assert command(*shlex.split(facts["command"])[1:]).code == 0
    assert sar_spark.load("model").data.windows == 1195


def test_report_is_rebuilt(work):
    page = work / "model" / "report.html"
    before = page.read_bytes()
    page.unlink()
    assert command("report", work / "model").code == 0
    assert page.read_bytes() == before


@pytest.mark.parametrize("name", COMMANDS)
def test_the_example_in_each_help_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = recording(600, subjects=2, step="60s", start="2024-02-29T20:00")
    rows.rename(columns={"y": "hr", "u": "steps", "subject": "id"}).to_csv("data.csv", index=False)
    as_given.identify("data.csv", y="hr", u="steps", subject="id", output="model")
    shown = command(name, "--help")
    example = shown.out.partition("example:\n")[2].splitlines()[0]
    assert (shown.code, command(*shlex.split(example)[1:]).code) == (0, 0)


def test_a_small_run_starts_no_jvm_and_loads_no_plotting(work, tmp_path):
    code = (
        "import sys, sar_spark.cli.identify; assert 'scipy.special' not in sys.modules;"
        "from sar_spark.cli.main import main; main(sys.argv[1:]);"
        "print([n for n in ('pyspark', 'matplotlib', 'scipy.stats') if n in sys.modules])"
    )
    words = "identify", work / "data.csv", "--output", tmp_path
    printed = subprocess.check_output([sys.executable, "-c", code, *words], text=True, cwd=ROOT)
    assert printed.endswith("\n[]\n")
