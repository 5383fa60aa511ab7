"""A document that nests very deeply is bad input like any other."""

import shutil

import pytest

from tests.conftest import ROOT
from tests.helpers import command

STORED = ROOT / "tests" / "fixtures" / "format-1"
# Python parses the first, and fails only in what it then does with it.
DEPTHS = [600, 100_000]


def nested(depth):
    return "[" * depth + "]" * depth


def assert_refused(run, name):
    assert run.code == 2
    assert f"{name} is nested more deeply than the limit" in run.err


@pytest.mark.parametrize("depth", DEPTHS)
@pytest.mark.parametrize(("name", "key"), [("model.json", "diagnostics"), ("report.json", "run")])
def test_a_stored_file(tmp_path, name, key, depth):
    folder = shutil.copytree(STORED / "model", tmp_path / "model")
    text = (folder / name).read_text()
    (folder / name).write_text(text.replace(f'"{key}": {{', f'"{key}": {{"a": {nested(depth)},'))
    assert_refused(command("report", folder), name)
    assert_refused(command("score", folder, STORED / "days"), name)


@pytest.mark.parametrize("text", [f"y = {nested(100_000)}", "y" + ".a" * 1500 + " = 1"], ids=len)
def test_a_config_file(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    assert_refused(command("inspect", STORED / "days", "--config", tmp_path / "a.toml"), "a.toml")


@pytest.mark.parametrize("depth", DEPTHS)
@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_an_input(tmp_path, name, depth):
    records = ['{"y": 1}', f'{{"y": {nested(depth)}}}']
    text = f"[{','.join(records)}]" if name == "a.json" else "\n".join(records)
    (tmp_path / name).write_text(text)
    run = command("identify", tmp_path / name, "--output", tmp_path / "out")
    assert (run.code, name in run.err) == (2, True)
