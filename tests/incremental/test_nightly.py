"""Scheduled runs equal full ones, and say when they cannot go on from the state."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from sar_spark.passes.people import subjects
from tests.helpers import assert_same_model, coefficients, command
from tests.incremental.nights import assert_tidy, killed_at


@pytest.mark.usefixtures("with_checks")
def test_thirty_days_in_any_order_equal_one_run(nights):
    order = [0, 1, 3, 2, 7, 4, 6, 5, *range(10, 29), 8, 29, 9]
    for day in order:
        model = nights.add(day).run(output=None)
    assert_same_model(model, nights.full())
    history = nights.history()
    assert [line["rows_read"] for line in history] == [len(nights.days[day]) for day in order]
    assert [line["rebuilt"] for line in history] == [None] * 30
    moved = np.abs(np.subtract(history[-1]["coefficients"], history[-2]["coefficients"])).max()
    assert history[-1]["largest_change"] == moved > 0


@pytest.mark.parametrize(
    "options",
    [
        {"method": "weighted", "intercept": True},
        {"non_wear": "90min", "na": 2},
        {"epoch": "75min", "aggregate": "y=sum", "non_wear": "1h", "modes": 1},
        {"mode_by": "weekend", "method": "weighted"},
    ],
    ids=str,
)
@pytest.mark.usefixtures("with_checks")
def test_other_options_equal_one_run_too(nights, options):
    for days in [range(0, 8), range(20, 30), range(8, 20, 2), range(9, 20, 2)]:
        model = nights.add(*days).run(**options)
        assert_same_model(model, nights.full(**options))
    assert not any(line["rebuilt"] for line in nights.history())


def test_late_rows_fill_gaps_within_a_day(nights):
    late = nights.days[1].sample(frac=0.1, random_state=0)
    nights.days[1].drop(late.index).to_parquet(nights.file(1))
    before = nights.add(0, 2).run()
    late.to_parquet(nights.data / "late.parquet")
    after = nights.run()
    assert_same_model(after, nights.full())
    assert after.data.windows > before.data.windows + len(late)
    assert nights.history()[-1]["rows_read"] == len(late)


@pytest.mark.usefixtures("with_checks")
def test_running_again_changes_nothing(nights):
    nights.add(0, 1).run()
    first, before = nights.add(2).run(), nights.snapshot()
    assert nights.run() == first
    assert nights.snapshot() == before


def test_old_files_are_not_opened(nights):
    expected = nights.add(0, 1, 2).full()
    nights.file(2).unlink()
    nights.run()
    status = nights.file(0).stat()
    nights.file(0).write_bytes(bytes(status.st_size))
    os.utime(nights.file(0), ns=(status.st_atime_ns, status.st_mtime_ns))
    assert_same_model(nights.add(2).run(), expected)


def test_naming_only_the_new_file_keeps_the_old_ones(nights):
    nights.add(0, 1).run()
    assert_same_model(nights.add(2).run(nights.file(2)), nights.full())


def test_a_moved_folder_is_not_read_again(nights):
    nights.add(0, 1).run()
    nights.data = nights.data.rename(nights.data.with_name("moved"))
    assert_same_model(nights.add(2).run(), nights.full())
    assert nights.history()[-1]["files_read"] == 1


def change_a_file(nights):
    nights.days[0].assign(y=-nights.days[0]["y"]).to_parquet(nights.file(0))
    return {}, "day-00.parquet changed"


def change_an_option(nights):
    return {"na": 2}, "the options changed (--na)"


def repeat_some_rows(nights):
    nights.days[1][40:60].to_parquet(nights.data / "again.parquet")
    return {}, "a new file holds times that were read before"


@pytest.mark.parametrize("event", [change_a_file, change_an_option, repeat_some_rows])
def test_what_spoils_the_totals_is_named_and_rebuilds_them(nights, event, caplog):
    nights.add(0, 1, 2).run()
    options, cause = event(nights)
    assert_same_model(nights.run(**options), nights.full(**options))
    assert cause in nights.history()[-1]["rebuilt"]
    assert cause in caplog.text


def test_a_bad_night_leaves_the_state_as_it_was(nights):
    nights.add(0, 1).run()
    before = nights.snapshot()
    nights.days[1][10:11].assign(y=99.0).to_parquet(nights.data / "wrong.parquet")
    with pytest.raises(InputError, match="but differ"):
        nights.run()
    assert nights.snapshot() == before


def test_files_without_time_follow_their_order(nights):
    nights.days = [day[["subject", "y", "u"]] for day in nights.days]
    for day in (0, 2, 3, 1):
        model = nights.add(day).run(method="weighted")
        assert_same_model(model, nights.full(method="weighted"))
    assert [bool(line["rebuilt"]) for line in nights.history()] == [False, False, False, True]


def test_a_new_known_mode_rebuilds(nights):
    nights.days = [day.assign(phase="ab"[n > 1]) for n, day in enumerate(nights.days)]
    nights.add(0, 1).run(mode_by="phase")
    model = nights.add(2, 3).run(mode_by="phase")
    assert [mode.label for mode in model.modes] == ["a", "b"]
    assert_same_model(model, nights.full(mode_by="phase"))


@pytest.mark.usefixtures("with_checks")
def test_the_likelihood_goes_on_and_says_which_data_it_used(nights):
    nights.add(*range(10)).run(method="auto")
    model = nights.add(*range(10, 20)).run(method="auto")
    assert f"started from the last model and used all {model.data.windows:,}" in model.summary(
        verbose=True
    )
    np.testing.assert_allclose(
        coefficients(model), coefficients(nights.full(method="auto")), atol=1e-3
    )


def test_only_subjects_with_new_rows_are_refitted(nights, monkeypatch):
    options = {"method": "auto", "per_subject": True}
    before = nights.add(*range(8)).run(**options).subjects
    nights.days[8].query("subject == '0002'").to_parquet(nights.file(8))
    fitted, fit = [], subjects.OwnFits.map
    monkeypatch.setattr(subjects.OwnFits, "map", lambda *a: fitted.append(a[1]) or fit(*a))
    after = nights.run(**options).subjects
    touched = after["subject"] == "0002"
    assert len(fitted) == 1 and (after["windows"] > before["windows"])[touched].all()
    pd.testing.assert_frame_equal(after[~touched], before[~touched])
    assert list(after["windows"]) == list(nights.full(**options).subjects["windows"])


@pytest.mark.parametrize(
    "name", ["commit-*", "*/moments.npz", "*/edges-*", "*/sample.*", "*/co*", "*/labels.*"]
)
def test_a_damaged_state_is_named_and_can_be_rebuilt(nights, name):
    nights.add(0, 1).run()
    for file in nights.state.glob(name):
        file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match=r"cannot be read.*--rebuild-state"):
        nights.add(2).run()
    assert_same_model(nights.run(rebuild_state=True), nights.full())


@pytest.mark.parametrize("name", ["commit-*", "*/counts.json"])
def test_a_deeply_nested_state_is_damaged(nights, name):
    nights.add(0).run()
    for file in nights.state.glob(name):
        file.write_text("[" * 100_000)
    with pytest.raises(InputError, match=r"cannot be read.*nested.*--rebuild-state"):
        nights.add(1).run()


def test_a_state_of_a_later_release_is_left_alone(nights):
    nights.add(0, 1).run()
    file = next(nights.state.glob("commit-*"))
    file.write_text(file.read_text().replace('"format_version": 3', '"format_version": 99'))
    with pytest.raises(InputError, match="Upgrade sar-spark"):
        nights.run(rebuild_state=True)


def test_anothers_history_in_the_state_folder_is_kept(nights):
    theirs = nights.state / "history.jsonl"
    nights.state.mkdir()
    nights.days[0][["time", "subject", "y", "u"]].to_json(theirs, orient="records", lines=True)
    content = theirs.read_bytes()
    with pytest.raises(InputError, match="among the inputs"):
        nights.run(theirs)
    nights.add(0).run()
    nights.add(1).run()
    assert [file.read_bytes() for file in nights.state.glob("*.bak")] == [content]
    assert len(nights.history()) == 2


def test_the_state_holds_no_pickle(nights):
    nights.add(0, 1).run()
    kinds = {path.suffix for path in nights.state.rglob("*") if path.is_file()}
    assert kinds == {"", ".json", ".jsonl", ".npz", ".parquet"}
    with np.load(next(nights.state.glob("*/moments.npz")), allow_pickle=False) as arrays:
        assert {arrays[name].dtype.kind for name in arrays} == {"f", "i", "u"}


def test_a_second_run_at_the_same_time_is_refused(nights):
    from sar_spark.filesystem.lock import exclusive
    from sar_spark.filesystem.resolve import locate

    with exclusive(locate(nights.add(0).state)):
        result = command(
            "identify", nights.data, "--state", nights.state, "--output", nights.output
        )
    assert result.code == 2
    assert "Another run is using" in result.err


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.slow
def test_a_run_killed_at_any_step_leaves_the_old_state_or_the_new(nights, tmp_path):
    from sar_spark.filesystem.resolve import locate
    from sar_spark.incremental.commits import last_commit

    old = nights.add(0, 1).run(output=None)
    shutil.copytree(nights.state, tmp_path / "kept")
    new, outcomes = nights.add(2).full(), []
    while killed_at(len(outcomes), lambda: nights.run(output=None)):
        found = sar_spark.load(nights.state / last_commit(locate(nights.state)).folder)
        outcomes.append(found.data.windows)
        assert_same_model(nights.run(output=None), new)
        assert len(nights.history()) == 2
        assert_tidy(nights.state)
        shutil.rmtree(nights.state)
        shutil.copytree(tmp_path / "kept", nights.state)
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {old.data.windows, new.data.windows}


@pytest.mark.spark_short
def test_spark_goes_on_from_a_local_run(nights, spark):
    nights.add(0, 2, 3).run()
    model = nights.add(1, 4).run(engine="spark", partitions=3)
    assert_same_model(model, nights.full())
    assert_same_model(nights.add(5).run(), nights.full())


def test_a_table_cannot_have_state(nights):
    with pytest.raises(InputError, match="needs paths"):
        as_given.identify(nights.days[0], state=nights.state)
