import json
import shutil

import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.filesystem.resolve import locate
from sar_spark.outputs.folder import rebuild_report, write_folder
from sar_spark.report.page.render import render
from sar_spark.report.views import views_of
from tests.report.models import Page, by_hand, cohort_rows, subjects_of


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def rebuild(folder, shareable=False):
    """The fullest page that is written."""
    return (folder / rebuild_report(locate(folder, None), shareable)[-1].name).read_text("utf-8")


@pytest.fixture
def folder(study, tmp_path):
    return shutil.copytree(study[1], tmp_path / "model")


def test_two_runs_write_the_same_bytes(rows, tmp_path):
    for name in "one", "two":
        as_given.identify(rows, intercept=True, output=tmp_path / name)
    assert contents(tmp_path / "one") == contents(tmp_path / "two")


def test_a_loaded_model_saves_the_same_bytes(study, tmp_path):
    sar_spark.load(study[1]).save(tmp_path)
    assert contents(tmp_path) == contents(study[1])


def test_rebuilding_loses_nothing(study, folder):
    assert rebuild(folder, shareable=True) == render(study[0], True)
    rebuild(folder)
    assert contents(folder) == contents(study[1])


def test_a_model_alone_gets_what_can_be_drawn(folder):
    for name in "report.json", "report.html", "subjects.parquet":
        (folder / name).unlink()
    titles = Page(rebuild(folder)).texts["h3"]
    assert "Noise search" in titles and "A stretch of the recording" not in titles


def test_a_model_written_by_hand_does_not_take_another_ones_views(folder):
    model = {"format_version": 1, "modes": [{"a": [0.5], "c": {"u": [1]}}]}
    (folder / "model.json").write_text(json.dumps(model))
    titles = Page(rebuild(folder)).texts["h3"]
    assert titles == ["Mode 0", "Response to u", "Gain and timing for u", "Poles"]


@pytest.mark.parametrize("damage", [{"views": None}, {"views": {"recording": {"y": 1}}}])
def test_damaged_views_are_named_and_the_old_page_stays(folder, damage):
    before = (folder / "report.html").read_bytes()
    stored = json.loads((folder / "report.json").read_text())
    (folder / "report.json").write_text(json.dumps(stored | damage))
    with pytest.raises(sar_spark.InputError, match=r"report\.json"):
        rebuild(folder)
    assert (folder / "report.html").read_bytes() == before


def test_a_shareable_run_stores_and_shows_nothing_of_a_person(study, tmp_path):
    model, full = study
    write_folder(model, locate(tmp_path, None), shareable=True)
    private = {
        "report.html": ["person-", "2024-01-", "A stretch of", "A subject<", "Notes from"],
        "report.json": ["person-", "2024-01-", '"recording"', '"points"', '"notes"'],
    }
    for name, texts in private.items():
        for text in texts:
            assert text.encode() in (full / name.replace(".html", "-individuals.html")).read_bytes()
            assert text.encode() not in (tmp_path / name).read_bytes()
    titles = Page(render(model, True)).texts["h3"]
    assert {"Spread over subjects", "Modes by hour and day", "Drift over the runs"} <= set(titles)

    written = contents(tmp_path)
    rebuild(tmp_path)
    sar_spark.load(tmp_path).save(tmp_path)
    assert contents(tmp_path) == written


def test_no_single_subject_moves_a_shareable_spread():
    def page(extreme):
        model = by_hand({"a": [0.5]})
        table = subjects_of(model, 11).sort_by("a1")
        values = [-extreme, *table["a1"].to_pylist()[1:-1], extreme]
        model._attached.subjects = table.drop(["a1"]).append_column("a1", [values])
        return render(model, True)

    assert "Spread over subjects" in page(10.0)
    assert page(10.0) == page(1e6)


def test_a_few_people_have_no_shareable_spread_or_rhythm_and_name_no_mode():
    rows = cohort_rows(["person-a", "person-b"])
    model = as_given.identify(rows, intercept=True, per_subject=True)
    views = views_of(model, True)
    assert not any(any(spreads) for spreads in views["cohort"]["spreads"].values())
    assert views["rhythm"]["hour"]["share"] == [[None, None]] * 24
    assert not {"Spread over subjects", "Modes by hour and day"} & set(
        Page(render(model, True)).texts["h3"]
    )
    settings = {"mode_by": "id", "subject": ["id"], "sheet": "person-b"}
    named = by_hand({"a": [0.5], "label": "person-a"}, settings=settings, data={"rows": 9})
    assert render(named, False).count("person-") > 1 and "person-" not in render(named, True)
