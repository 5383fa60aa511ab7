"""A schedule updates each person, the population and the model of all from the new rows alone."""

import numpy as np
import pandas as pd
import pytest

from sar_spark import InputError
from sar_spark.incremental.edge_files import EdgeFiles
from tests.helpers import coefficients, recording
from tests.incremental.nights import Nights, assert_tidy, killed_at, manifest
from tests.pipeline.people.cohorts import cohort, each

DAY = 500
KINDS = ["per_subject", "pool"]


def nights_of(folder, rows):
    return Nights(folder, [day for _, day in rows.groupby(rows["time"] // DAY)])


@pytest.fixture(scope="module")
def rows():
    return cohort(10, 7 * DAY, spread=0.15)[0]


def assert_as_a_full_run(model, full, share=1.0):
    assert list(model.subjects["windows"]) == list(full.subjects["windows"])
    assert list(model.subjects["status"]) == list(full.subjects["status"])
    for name in "a1", "c_u_1":
        error = each(full, f"stderr_{name}")
        assert (np.abs(each(model, name) - each(full, name)) < 0.5 * error).mean() >= share
        np.testing.assert_allclose(each(model, f"stderr_{name}"), error, rtol=0.25)
    np.testing.assert_allclose(each(model, "share"), each(full, "share"), atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_night_reads_only_its_own_file(rows, kind, tmp_path, opened):
    nights, options = nights_of(tmp_path, rows), {"method": "auto", kind: True}
    for day in range(7):
        opened.clear()
        model = nights.add(day).run(**options)
        assert opened == {nights.file(day).name}
    assert_as_a_full_run(model, nights.full(**options))
    kept = pd.read_parquet(next(nights.state.glob("data-*/people/rows")))
    assert kept["time"].map(len).sum() < 10 * 200
    assert_tidy(nights.state)


@pytest.mark.parametrize("kind", KINDS)
def test_late_rows_and_idle_people_lose_no_window(rows, kind, tmp_path):
    nights, options = nights_of(tmp_path, rows.query("subject < 5")), {"method": "auto", kind: True}
    late = nights.days[1].query("subject == 1 and 600 <= time < 700")
    nights.days[1] = nights.days[1].drop(late.index)
    nights.days[3] = nights.days[3].query("subject != 2")
    nights.days[4] = nights.days[4].assign(y=lambda day: day["y"].where(day["subject"] != 3))
    nights.days[5] = pd.concat([nights.days[5], late, rows.query("subject == 9 and time < 30")])
    for days in (0, 1, 2), (3,), (4,), (5,):
        model = nights.add(*days).run(**options)
    full = nights.full(**options)
    for one in model, full:
        one._attached.subjects = one._attached.subjects[:10]
    assert_as_a_full_run(model, full)


def test_epochs_and_non_wear_across_midnight_count_as_in_a_full_run(tmp_path):
    rows = recording(7 * DAY, subjects=3, process_variance=0.2, stay=0.98)
    rows.loc[(rows["time"] + 7) % DAY < 12, "y"] = 0.0
    nights = nights_of(tmp_path, rows)
    options = {"method": "auto", "per_subject": True, "non_wear": 10, "epoch": 3, "modes": 1}
    for day in range(7):
        model = nights.add(day).run(**options)
    assert len(pd.read_parquet(next(nights.state.glob("data-*/people/people.parquet")))) == 3
    full = nights.full(**options)
    assert list(model.subjects["windows"]) == list(full.subjects["windows"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_zeros_of_non_wear_leave_no_trace(kind, tmp_path):
    rows = cohort(3, 6 * DAY)[0].assign(y=lambda rows: rows["y"] + 8)
    rows.loc[(rows["time"] + 15) % DAY < 30, "y"] = 0.0
    rows = rows[rows["time"].between(15, 6 * DAY - 16)]
    nights = nights_of(tmp_path, rows)
    options = {"method": "auto", kind: True, "non_wear": 25, "intercept": True}
    for day in range(6):
        model = nights.add(day).run(**options)
    assert_as_a_full_run(model, nights.full(**options))


def test_a_series_for_each_night_leaves_few_rows_in_the_state(tmp_path):
    rows = cohort(2, 12 * DAY)[0].assign(night=lambda rows: rows["time"] // DAY)
    nights, options = nights_of(tmp_path, rows), {"method": "auto", "pool": True, "series": "night"}
    nights.days.append(nights.days[0][:50].assign(time=lambda day: day["time"] + DAY))
    nights.days[9:12] = [day.query("subject == 0") for day in nights.days[9:12]]
    for days in range(9), [9], [10, 11]:
        nights.add(*days).run(**options)
    kept = pd.read_parquet(next(nights.state.glob("data-*/people/rows")))
    assert list(kept["subject"].str[0].value_counts().sort_index()) == [3, 9]
    model, full = nights.add(12).run(**options), nights.full(**options)  # more of the first night
    assert model.data == full.data
    assert_as_a_full_run(model, full)


def test_someone_who_changes_is_fitted_from_the_rows_again(tmp_path):
    rows = cohort(3, 8 * DAY)[0]
    rows.loc[(rows["subject"] == 0) & (rows["time"] >= 2 * DAY), "y"] *= 3
    nights = nights_of(tmp_path, rows)
    for day in range(8):
        model = nights.add(day).run(method="auto", per_subject=True)
    assert_as_a_full_run(model, nights.full(method="auto", per_subject=True))


def test_groups_are_remembered_and_must_not_change(rows, tmp_path):
    nights = nights_of(tmp_path, rows.assign(arm=rows["subject"] % 2))
    options = {"method": "auto", "compare": "arm"}
    nights.days[2] = nights.days[2].assign(arm=np.nan)
    nights.days[3] = nights.days[3].assign(arm=1)
    nights.add(0, 1).run(**options)
    ours, theirs = nights.add(2).run(**options), nights.full(**options)
    ours, theirs = pd.DataFrame(ours.comparison), pd.DataFrame(theirs.comparison)
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.3 * theirs["stderr"]).all()
    before = nights.snapshot()
    with pytest.raises(InputError, match="both '0' and '1' for subject '0'"):
        nights.add(3).run(**options)
    assert nights.snapshot() == before


@pytest.mark.parametrize("length", [DAY, 50])
def test_the_model_of_all_learns_beyond_its_sample(length, tmp_path, monkeypatch, opened):
    monkeypatch.setattr("sar_spark.pipeline.nightly.run.STORED_WINDOWS", 30 * length)
    rows = cohort(20, 10 * length, spread=0.05)[0]
    nights = Nights(tmp_path, [day for _, day in rows.groupby(rows["time"] // length)])
    for day in range(10):
        opened.clear()
        model = nights.add(day).run(method="auto")
    assert len(opened) <= (1 if length == DAY else 5)
    ours, theirs = model.to_pandas(), nights.full(method="auto").to_pandas()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.5 * theirs["stderr"]).all()
    np.testing.assert_allclose(ours["stderr"], theirs["stderr"], rtol=0.3)
    used = model.diagnostics["likelihood"]["stored_sample"]["windows"]
    assert used >= 0.995 * model.data.windows and f"used {used:,} of the" in model.summary(
        verbose=True
    )


def test_a_state_without_the_sums_makes_them_once(rows, tmp_path, monkeypatch, opened):
    monkeypatch.setattr("sar_spark.pipeline.nightly.run.STORED_WINDOWS", 8000)
    nights, options = nights_of(tmp_path, rows), {"method": "auto", "per_subject": True}
    nights.add(0, 1, 2).run(**options)
    for name in "likelihood.npz", "people/people.json":  # as the first release left it
        next(nights.state.glob(f"data-*/{name}")).unlink()
    for day, files in (3, 4), (4, 1):
        opened.clear()
        model = nights.add(day).run(**options)
        assert len(opened) == files
    full = nights.full(**options)
    assert_as_a_full_run(model, full)
    np.testing.assert_allclose(coefficients(model), coefficients(full), atol=0.01)


@pytest.mark.parametrize(
    "name", ["likelihood.npz", "people/*.parquet", "people/*.json", "people/rows/*"]
)
def test_damage_is_named(rows, name, tmp_path):
    nights, options = (
        nights_of(tmp_path, rows.query("subject < 3")),
        {"method": "auto", "pool": True},
    )
    nights.add(0, 1).run(**options)
    for file in nights.state.glob(f"data-*/{name}"):
        file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match=r"cannot be read.*--rebuild-state"):
        nights.add(2).run(**options)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_killed_night_counts_no_window_twice(rows, tmp_path):
    nights, options = (
        nights_of(tmp_path, rows.query("subject < 2")),
        {"method": "auto", "pool": True},
    )
    nights.add(0, 1).run(**options)
    nights.add(2)
    step = 0
    while manifest(nights.state)["number"] == 1:
        killed_at(step := step + 9, lambda: nights.run(**options))
    assert step > 18
    assert_as_a_full_run(nights.add(3).run(**options), nights.full(**options))


def test_tasks_that_cannot_reach_the_state_go_through_the_driver(rows, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "sar_spark.incremental.increment.EdgeFiles", lambda name, _: EdgeFiles(name, None)
    )
    nights, options = (
        nights_of(tmp_path, rows.query("subject < 3")),
        {"method": "auto", "pool": True},
    )
    nights.add(0, 1).run(**options)
    assert_as_a_full_run(nights.add(2).run(**options), nights.full(**options))


@pytest.mark.slow
def test_spark_goes_on_from_the_same_state(rows, spark, tmp_path):
    models = []
    for engine in "spark", "local":
        (tmp_path / engine).mkdir()
        nights = nights_of(tmp_path / engine, rows.query("subject < 4"))
        nights.add(0, 1).run(method="auto", pool=True)
        nights.add(2).run(method="auto", pool=True, engine=engine, partitions=3)
        models.append(nights.add(3).run(method="auto", pool=True))
    np.testing.assert_allclose(*(each(model, "c_u_1") for model in models), atol=1e-6)
