"""A state stores the chosen structure, and looks at it again as the windows double."""

import logging

import pytest

import sar_spark
from benchmarks.accuracy.verdicts import case_of
from sar_spark.pipeline.choosing import Chooser
from tests.helpers import assert_same_model
from tests.incremental.nights import Nights, manifest


def nights_of(folder, *kinds):
    """A night of 1,500 samples of each kind of system."""
    days = (case_of(kind, 0).rows[1500 * n : 1500 * (n + 1)] for n, kind in enumerate(kinds))
    return Nights(folder, list(days))


def run(nights, **options):
    return sar_spark.identify(nights.data, state=nights.state, **options)


@pytest.fixture
def looks(monkeypatch):
    seen, real = [], Chooser._next_of
    monkeypatch.setattr(Chooser, "_next_of", lambda *given: seen.append(1) or real(*given))
    return seen


def test_the_choice_is_kept_until_the_windows_double(tmp_path, looks):
    nights, counts = nights_of(tmp_path, *["a delay of 3"] * 5), []
    for day in range(5):
        model = run(nights.add(day))
        counts.append(len(looks))
        assert (model.settings, model.chosen) == ({"delay": ["3"]}, ["delay"])
    assert counts == [1, 2, 2, 3, 3]
    assert [line["rebuilt"] for line in nights.history()] == [None] * 5
    assert_same_model(model, sar_spark.identify(nights.data), 1e-4)


@pytest.mark.parametrize("is_archived", [False, True])
def test_a_change_is_announced_and_needs_no_file_that_is_gone(tmp_path, caplog, is_archived):
    nights = nights_of(tmp_path, "one mode", "two modes", "two modes", "two modes")
    assert len(run(nights.add(0)).modes) == 1
    if is_archived:
        nights.file(0).unlink()
    with caplog.at_level(logging.WARNING):
        changed = run(nights.add(1, 2))
    assert len(changed.modes) > 1 and "The structure changes" in caplog.text
    later = run(nights.add(3))
    assert (later.settings, later.data.windows) == (changed.settings, 5999)


def test_a_change_that_needs_other_windows_waits_for_the_files(tmp_path, caplog):
    nights = nights_of(tmp_path, "two modes", "a delay of 3", "a delay of 3")
    first = run(nights.add(0))
    nights.file(0).unlink()
    model = run(nights.add(1, 2))
    assert (model.settings, model.data.windows) == (first.settings, 4499)
    assert "needs files that are gone" in caplog.text


def test_the_printed_command_goes_on_with_the_state_and_another_rebuilds_it(tmp_path, looks):
    nights = nights_of(tmp_path, *["a second lag"] * 3)
    settings = run(nights.add(0)).settings
    assert run(nights.add(1), fixed=True, **settings).settings == settings == {"na": 2}
    assert len(looks) == 1 and manifest(nights.state)["choice"] is None
    assert run(nights.add(2), na=1).spec.na == 1
    assert [bool(line["rebuilt"]) for line in nights.history()] == [False, False, True]


def test_a_default_value_that_is_named_later_is_held(tmp_path):
    nights = nights_of(tmp_path, "a second lag")
    assert run(nights.add(0)).spec.na == 2
    assert run(nights, na=1).spec.na == 1


@pytest.mark.parametrize("rebuilds", [False, True])
def test_a_state_of_the_release_goes_on_with_its_structure(tmp_path, looks, rebuilds):
    nights = nights_of(tmp_path, *["a delay of 3"] * 3)
    run(nights.add(0), fixed=True)
    # What the migration makes of a release's manifest, which tests/store holds it to.
    commit = max(nights.state.glob("commit-*.json"))
    kept = '"choice": {"options": {}, "windows": null}'
    commit.write_text(commit.read_text().replace('"choice": null', kept))
    model = run(nights.add(1, 2), rebuild_state=rebuilds)
    assert (model.settings, model.refinement, looks) == ({}, None, [])
