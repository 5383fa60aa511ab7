"""The population, the groups and each subject on the page, and what sharing leaves of them."""

import json

import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import plots
from sar_spark.report.page.render import render
from tests.helpers import recording
from tests.report.models import FORMULA, SCRIPT
from tests.report.page.test_page import Page


def test_the_page_shows_the_spread_the_people_and_the_groups(trial):
    model, folder = trial
    text = (folder / "report-individuals.html").read_text()
    page = Page(text)
    assert {"Population", "Groups"} < set(page.texts["h2"])
    assert {"The groups side by side", "Differences", "Each subject's estimate"} < set(
        page.texts["h3"]
    )
    assert "10 comparisons made" in page.text and SCRIPT in page.text and FORMULA in page.text
    assert "<script" not in text
    assert render(sar_spark.load(folder), False) == render(model, False) == text


def test_a_shareable_page_keeps_the_groups_and_no_one_in_them(trial):
    page = Page(render(trial[0], True))
    assert "Differences" in page.texts["h3"] and "Each subject's estimate" not in page.texts["h3"]
    assert "person-" not in page.text


def test_small_groups_and_populations_are_not_shared(tmp_path):
    rows = recording(300, subjects=4)
    rows["home"] = rows["subject"].map(lambda subject: f"house-{int(subject) % 2}")
    model = as_given.identify(rows, compare="home", shareable=True, output=tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert "house-" not in text and "Between subjects" not in text and "fewer than 5" in text
    assert "intervals" not in json.dumps(
        json.loads((tmp_path / "report.json").read_text())["views"]
    )
    with pytest.raises(sar_spark.InputError, match="5 subjects in each"):
        plots.plot_groups(model)
