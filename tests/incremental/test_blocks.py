"""The stored blocks add up to one pass over everything, and a night opens only those it needs."""

import tempfile
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.filesystem import files
from sar_spark.filesystem.permissions import Access
from sar_spark.filesystem.resolve import locate
from sar_spark.incremental import blocks, commits, contents, increment
from sar_spark.model.spec import Spec
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.moments import moment_pass, new_sums
from sar_spark.series.preparation import Preparation
from sar_spark.series.sampling import Sampling
from tests.helpers import assert_same_model
from tests.incremental.nights import assert_tidy, blocks_of
from tests.passes.splitting import LAYOUT, TaskEngine, frames, source_of

WORN = {"non_wear": "1h", "output": None}


@st.composite
def deliveries(draw):
    """Rows in nights that follow time, but for stretches that come later, or in any order."""
    frame = draw(frames(longest=400))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(2, 5))
    night = (frame["time"].rank(pct=True) * count).astype(int).to_numpy()
    stretches = np.repeat(rng.random(len(frame)), rng.integers(1, 30, len(frame)))[: len(frame)]
    night = night + (stretches < draw(st.sampled_from([0, 0.2])))
    order = rng.permutation(count + 2) if draw(st.booleans()) else np.arange(count + 2)
    return [frame[night == number] for number in order]


@given(
    deliveries(),
    st.sampled_from([None, 3, 9]),
    st.sampled_from([None, 4]),
    st.integers(1, 3),
    st.sampled_from([None, "5", "60"]),
    st.sampled_from([None, 3]),
)
def test_any_nights_add_up_to_one_pass(nights, non_wear, epoch, lags, late, partitions):
    assert_adds_up(nights, non_wear, epoch, lags, late, partitions)


@pytest.mark.parametrize("epoch", [None, 4])
@pytest.mark.slow
def test_a_late_row_decides_on_non_wear_in_the_next_block_or_the_last(epoch):
    """The row is the first or the last zero of a run that is just long enough, in every place."""
    time = np.arange(120)
    rows = pd.DataFrame({"subject": "a", "time": time, "y": 1.0 + time % 7, "u": 1.0 * (time % 3)})
    for start in range(30, 64):
        frame = rows.assign(y=rows["y"].mask((time >= start) & (time < start + 9), 0.0))
        for held_back in (time == start, time == start + 8):
            nights = [(time < 60) & ~held_back, (time >= 60) & ~held_back, held_back]
            assert_adds_up([frame[night] for night in nights], 9, epoch, 3)


def assert_adds_up(nights, non_wear, epoch, lags, late=None, partitions=None):
    sampling = Sampling(LAYOUT.axis, 1, stated=True)
    preparation = Preparation(sampling, ("y", "u"), 1, None, None, non_wear, epoch, (False, False))
    spec = Spec(modes=1, na=lags, method="algebraic")
    sums = new_sums(preparation, spec, 10**6, with_tables=True)

    def dataset(parts):
        return Dataset(TaskEngine(), source_of(parts, 50), preparation, partitions)

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(increment, "SMALLEST_BULK_BLOCK", 40),
        patch.object(blocks, "SHORTEST_IN_REACHES", 0.3),
    ):
        last = None
        for number, night in enumerate(nights):
            draft = commits.Draft(locate(folder), Access())
            try:
                found = increment.read_increment(dataset([night]), sums, draft, last, late)
            except increment.StaleError:
                assert night["time"].min() < pd.concat(nights[:number])["time"].max() - int(late)
                everything = dataset(nights[: number + 1])
                found = increment.read_increment(everything, sums, draft, None, late)
            last = SimpleNamespace(folder=draft.data.name, timeline=found.timeline, tables={})
    full = moment_pass(dataset([pd.concat(nights)]), spec, 10**6, with_tables=True)
    assert +found.stats.counts == +full.stats.counts
    for name in ("time", "0", "1"):  # the longest runs are only those that a task saw
        assert found.stats.ranges.get(name) == full.stats.ranges.get(name)
    ours, theirs = found.totals.work, full.work
    np.testing.assert_allclose(ours.tables[0].sums, theirs.tables[0].sums, atol=1e-9)
    assert ours.windows == theirs.windows
    if ours.windows:
        one, other = (work.sample.draw(preparation, spec, 0) for work in (ours, theirs))
        np.testing.assert_array_equal(one.series.time, other.series.time)
        np.testing.assert_array_equal(one.series.values, other.series.values)


def test_a_night_opens_only_the_blocks_that_it_needs(gappy, monkeypatch):
    lagging = gappy.days[2]["subject"] == "0003"
    held_back, gappy.days = gappy.days[2][lagging][300:900], list(gappy.days)
    gappy.days[2] = gappy.days[2].drop(held_back.index)
    for day in range(6):
        gappy.add(day).run(**WORN)
    stored, opened, read = blocks_of(gappy.state), [], files.read_bytes
    for module in (files, contents):
        monkeypatch.setattr(module, "read_bytes", lambda f: opened.append(f) or read(f))

    gappy.add(6).run(**WORN)
    folders = {file.parent.name for file in opened if file.parent.name.startswith("block")}
    assert folders == {block["folder"] for block in stored[-2:]}

    stored = blocks_of(gappy.state)
    held_back.to_parquet(gappy.data / "late.parquet")
    assert_same_model(gappy.run(**WORN), gappy.full(non_wear="1h"))
    assert len([block for block in stored if block not in blocks_of(gappy.state)]) == 1


def test_a_wrong_clock_does_not_put_all_later_nights_into_one_block(gappy):
    gappy.days[0][:1].assign(time=pd.Timestamp("2099-01-01")).to_parquet(gappy.data / "odd.parquet")
    for day in range(5):
        model = gappy.add(day).run(**WORN)
    rows = [sum(file["rows"] for file in b["files"]) for b in blocks_of(gappy.state)]
    assert max(rows) < 0.5 * sum(rows)
    assert_same_model(model, gappy.full(non_wear="1h"))


def test_a_killed_first_run_leaves_nothing_that_is_read_as_data(nights):
    nights.state = nights.data / "state"
    nights.add(0, 1).run()
    next(nights.state.glob("commit-*")).unlink()
    (nights.state / "history.jsonl").unlink()
    assert_same_model(nights.run(), nights.full())


@pytest.mark.slow
def test_the_driver_relays_where_tasks_do_not_see_its_disk(nights, spark, monkeypatch, caplog):
    from sar_spark.incremental.edge_files import EdgeFiles

    caplog.set_level("INFO", "sar_spark")
    nights.add(0, 2).run()
    monkeypatch.setattr(
        increment, "EdgeFiles", lambda name, draft: EdgeFiles(name, draft and draft / "unmounted")
    )
    assert_same_model(nights.add(1).run(engine="spark"), nights.full())
    assert "The edges go through the driver" in caplog.text
    assert_tidy(nights.state)


def test_what_another_attempt_of_a_task_wrote_is_removed(nights, monkeypatch):
    from sar_spark.incremental.edge_files import EdgeFiles

    write = EdgeFiles.write
    monkeypatch.setattr(EdgeFiles, "write", lambda *a: write(*a) and write(*a))
    nights.add(0, 1).run()
    assert_same_model(nights.add(2).run(), nights.full())
    assert_tidy(nights.state)
