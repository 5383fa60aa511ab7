"""Bad input exits 2 with its cause, and writes nothing."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import as_given
from tests.helpers import command, recording


@pytest.fixture(scope="module")
def rows():
    return recording(300)[["time", "y", "u"]]


def with_text(frame):
    return frame.assign(y=frame["y"].astype(object).where(frame["time"] != 77, "high"))


SPOILED = {
    "missing column": (lambda f: f.rename(columns={"y": "hr"}), ["'y'", "time", "hr", "u"]),
    "text": (with_text, ["'high'", "data.csv"]),
    "no rows": (lambda f: f[:0], ["no rows"]),
    "too short": (lambda f: f[:4], ["too short"]),
    "all missing": (lambda f: f.assign(y=np.nan), ["too short", "300 rows have a missing value"]),
    "constant output": (lambda f: f.assign(y=3), ["'y' is constant"]),
    "constant input": (lambda f: f.assign(u=1), ["'u' is constant", "--nc 0"]),
    "rival rows": (lambda f: pd.concat([f, f[9:10].assign(y=5)]), ["time 9 but differ", "y=5.0"]),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_bad_data(rows, fault, tmp_path):
    spoil, causes = SPOILED[fault]
    spoil(rows).to_csv(tmp_path / "data.csv", index=False)
    result = command("identify", tmp_path / "data.csv", "--output", tmp_path / "model")
    assert result.code == 2
    assert all(cause in result.err for cause in causes), result.err
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--modes 0", "--modes cannot be '0'"),
        ("--modes 99", "limit of 8"),
        ("--modes 6 --na 9 --nc 9 --method algebraic", "the limit is"),
        ("--method magic", "algebraic, weighted, likelihood"),
        ("--noise-variance -1", "0 or more"),
        ("--noise-variance nan", "finite"),
        ("--noise-moments 0,1 --method algebraic", "4"),
        ("--step fast", "not a length of time"),
        ("--since 900", "lie outside"),
        ("--since 9 --until 3", "is not before"),
        ("--mode-by weekend", "needs dates"),
        ("--mode-by u", "too many"),
        ("--per-subject", "needs --subject"),
        ("--transform log1p", "cannot take the value"),
        ("--aggregate y=sum", "needs --epoch"),
        ("--epoch 5 --aggregate hr=sum", "no column of the model"),
        ("--non-wear 1h", "--step 60s"),
        ("--config absent.toml", "absent.toml"),
        ("--config data.csv", "not TOML"),
        ("--output data.csv", "is a file"),
        ("--nope", "unrecognized"),
        ("absent.csv", "does not exist"),
    ],
)
def test_bad_options(rows, words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows.to_csv("data.csv", index=False)
    output = ["--output", "model"] * ("--output" not in words)
    result = command("identify", "data.csv", *output, *words.split())
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "is not JSON"),
        ("[]", "no format_version"),
        ('{"format_version": 4}', "Upgrade"),
        ('{"format_version": 1}', "'modes' is absent"),
        ('{"format_version": 1, "modes": [{"a": [1]}, {"a": [1, 2]}]}', "the same inputs"),
        ('{"format_version": 1, "modes": [{"a": [null]}]}', "lists of numbers"),
    ],
)
def test_bad_models(content, cause, tmp_path):
    (tmp_path / "model.json").write_text(content)
    result = command("score", tmp_path, "data.csv")
    assert result.code == 2 and cause in result.err


def test_gaps_and_repeats_are_counted(rows):
    frame = rows.copy()
    frame.loc[[10, 20, 30], "y"] = [np.nan, np.inf, -np.inf]
    model = as_given.identify(pd.concat([frame, frame[5:12]]), method="algebraic")
    assert (model.data.rows, model.data.missing, model.data.duplicates) == (307, 3, 7)
    assert model.data.windows == 299 - 6
    assert "3 rows with a missing value; 7 repeats" in model.summary(verbose=True)


@pytest.mark.spark_short
def test_a_fault_on_an_executor_exits_2_as_well(rows, tmp_path, spark):
    rows.to_csv(tmp_path / "a.csv", index=False)
    rows[9:10].assign(y=5).to_parquet(tmp_path / "b.parquet")
    result = command("identify", tmp_path, "--engine", "spark", "--output", tmp_path / "model")
    assert result.code == 2 and "time 9 but differ" in result.err
