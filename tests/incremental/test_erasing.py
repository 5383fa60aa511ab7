"""The manual's steps for a study's life. After the last, no byte tells of the one who withdrew."""

import io
import re
import zipfile

import pandas as pd
import pyarrow.parquet as pq
import pytest

import sar_spark
from benchmarks import as_given
from tests.conftest import ROOT
from tests.helpers import assert_same_model, recording
from tests.incremental.nights import Nights
from tests.test_docs import run_examples

pytestmark = pytest.mark.usefixtures("with_checks")  # the report holds names and values too


def unpacked(file):
    """Its bytes and, where it is packed, those that it holds."""
    content = file.read_bytes()
    if content.startswith(b"PAR1"):
        content += str(pq.read_table(file).to_pylist()).encode()
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            content += b"".join(map(archive.read, archive.namelist()))
    return str(file).encode() + content


def holding(text, *folders):
    found = (file for folder in folders for file in folder.rglob("*") if file.is_file())
    return {file.name for file in found if text.encode() in unpacked(file)}


def test_the_manuals_steps_archive_correct_and_erase(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "cohorts.md").read_text()
    steps = page[page.index("## A study's life") :]
    before, erasing = re.split(r"(?=### Erasing)", steps)
    run_examples(before, names := {})
    places = tmp_path / "study" / "state", tmp_path / "study" / "model"
    value = repr(float(pd.read_csv("study/days/3.csv").query("subject == 'carla'")["y"].iloc[-1]))
    assert {"labels.parquet", "subjects.csv"} <= holding("carla", *places)
    assert holding(value[:12], *places)
    run_examples(erasing, names)
    assert holding("carla", *places) == holding(value[:12], *places) == set()
    expected = as_given.identify(["study/days", "study/archive"], config="study/options.toml")
    assert_same_model(sar_spark.load(places[1]), expected, 1e-4)
    assert expected.data.subjects == 3


def test_no_name_of_a_file_or_a_term_is_left_either(tmp_path):
    rows = recording(400, subjects=3).replace({"subject": {0: "anna", 1: "ben", 2: "carla"}})
    nights = Nights(tmp_path, [])
    options = {"covariate": "subject", "modes": 1, "per_subject": True}
    for name, own in rows.groupby("subject"):
        own[:300].to_csv(nights.data / f"{name}.csv", index=False)
    nights.run(**options)
    rows.query("subject == 'carla'").to_csv(nights.data / "carla.csv", index=False)
    nights.run(**options)
    assert {"history.jsonl", "report.json"} <= holding("carla", nights.state, nights.output)
    (nights.data / "carla.csv").unlink()
    nights.run(rebuild_state=True, **options)
    assert holding("carla", nights.state, nights.output) == set()
    assert len(nights.history()) == 3
