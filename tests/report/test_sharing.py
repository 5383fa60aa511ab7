"""The page that gets mailed around tells of no one person."""

import json
import shutil

import numpy as np
import pytest

from benchmarks import as_given
from tests.conftest import ROOT
from tests.helpers import command, recording

QUICK = {"method": "algebraic"}


def people(count, samples=300):
    rows = recording(samples, subjects=count, step="60s", start="2024-01-01")
    number = rows["subject"].astype(int)
    return rows.assign(
        subject="person-" + number.astype(str),
        email="person-" + number.astype(str) + "@example.org",
        sex=np.where(number % 2, "female", "male"),
        sky=np.where(np.arange(len(rows)) % 7 < 3, "wet", "dry"),
    )


def text(folder, name="report.html"):
    return (folder / name).read_text(encoding="utf-8")


def test_a_cohorts_page_is_the_safe_one_and_the_other_lies_beside_it(tmp_path):
    as_given.identify(people(6), per_subject=True, output=tmp_path)
    safe, full = text(tmp_path), text(tmp_path, "report-individuals.html")
    for private in "person-", "2024-01-01", "A stretch of", "A subject<":
        assert private in full and private not in safe
    (tmp_path / "report-individuals.html").unlink()
    assert command("report", tmp_path).code == 0
    assert (text(tmp_path), text(tmp_path, "report-individuals.html")) == (safe, full)

    as_given.identify(people(6), per_subject=True, output=tmp_path, shareable=True)
    assert text(tmp_path) == safe
    assert not list(tmp_path.glob("report-individuals*"))


def test_one_recording_keeps_its_one_page(tmp_path):
    as_given.identify(people(2), output=tmp_path, **QUICK)
    as_given.identify(recording(600), output=tmp_path, **QUICK)
    assert "A stretch of" in text(tmp_path)
    assert [page.name for page in tmp_path.glob("*.html*")] == ["report.html"]


@pytest.mark.parametrize(
    "options",
    [
        {"covariate": "subject"},
        {"covariate": ["sky", "email"], "common": "email", "compare": "sex"},
        {"switch_by": "subject"},
        {"covariate": "subject", "family": "hurdle", "modes": 1, "refine": True},
        {"mode_by": "email", "method": "weighted"},
    ],
    ids=lambda options: "-".join(options),
)
def test_no_term_names_a_person(options, tmp_path):
    rows = people(10 if "compare" in options else 3)
    rows["y"] = rows["y"].clip(lower=0) if "family" in options else rows["y"]
    model = as_given.identify(rows, intercept=True, output=tmp_path / "full", **options)
    assert "person-" in json.dumps(model.to_dict()) and "person-" not in text(tmp_path / "full")
    model._attached.shareable = True
    model.save(tmp_path)
    assert "person-" not in text(tmp_path) + text(tmp_path, "report.json")


def test_values_that_many_have_stay_and_a_persons_estimates_go(tmp_path):
    rows = people(10)
    rows.loc[rows["subject"] == "person-3", "y"] += 40
    rows["site"] = np.where(rows["subject"] == "person-3", "village", "city")
    covariates = ["sex", "site", "sky"]
    model = as_given.identify(rows, covariate=covariates, modes=1, na=0, output=tmp_path)
    page, own = text(tmp_path), f" {model.modes[0].covariates['site=village']:.1f} "
    assert "sex=male" in page and "sky=wet" in page and "terms of site are left out" in page
    assert own in text(tmp_path, "report-individuals.html")
    assert "village" not in page and own not in page


def test_the_history_of_a_schedule_names_no_one(tmp_path):
    rows = people(3)
    places = {"state": tmp_path / "state", "output": tmp_path / "model", "shareable": True}
    rows.to_parquet(data := tmp_path / "person-0.parquet")
    for options in {"covariate": "subject"}, {"covariate": "subject", "na": 2}, {}:
        as_given.identify(data, modes=1, **places, **options)
        assert "person-" not in text(tmp_path / "model") + text(tmp_path / "model", "report.json")


def test_a_released_folder_gets_the_safe_page_when_it_is_drawn_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1/model", tmp_path / "model")
    assert command("report", folder).code == 0
    assert "A stretch of" not in text(folder)
    assert "A stretch of" in text(folder, "report-individuals.html")
