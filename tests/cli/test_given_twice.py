"""An option that takes one value refuses two."""

import pytest

import sar_spark
from tests.helpers import command, recording


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording(300).to_csv("data.csv", index=False)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("identify data.csv --y x --y y", "--y x and --y y"),
        ("identify data.csv --compare a --compare=b", "--compare takes one value"),
        ("identify data.csv --output a", "--output takes one value"),
        ("identify data.csv --intercept --no-intercept", "its opposite"),
        ("identify data.csv --epoch 2 --aggregate y=sum --aggregate y=mean", "both the sum"),
        ("simulate --seed 1 --seed 2", "--seed takes one value"),
        ("forecast model data.csv --steps 1 --steps 2", "--steps takes one value"),
    ],
)
def test_two_values_are_refused(data, line, cause):
    result = command(*line.split(), "--output", "out")
    assert result.code == 2 and cause in result.err


def test_a_flag_still_wins_over_the_config_file(data, tmp_path):
    (config := tmp_path / "options.toml").write_text("na = 3\nintercept = true\n")
    words = "identify", "data.csv", "--config", config, "--output", "out", "--method", "algebraic"
    assert command(*words, "--na", 2, "--no-intercept", "--na", 2).code == 0
    assert sar_spark.load("out").settings == {"na": 2, "method": "algebraic"}
    config.write_text("non-wear = 5\nnon_wear = 9\n")
    assert "gives --non-wear twice" in command(*words).err
