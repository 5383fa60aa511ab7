"""A trial that enrols daily, and whose files are removed after a week."""

import shutil

import numpy as np
import pandas as pd
import pytest

from sar_spark import InputError
from tests.helpers import assert_same_model, coefficients, recording
from tests.incremental.nights import Nights, assert_tidy
from tests.pipeline.people.cohorts import cohort, each

DAY = 60


class Trial(Nights):
    """Four people start, and one more enrols each night. `whole` keeps every file."""

    def __init__(self, folder, nights):
        rows = cohort(4 + nights, nights * DAY)[0]
        rows = rows[rows["subject"] < 4 + rows["time"] // DAY]
        super().__init__(folder, [day for _, day in rows.groupby(rows["time"] // DAY)])
        self.whole, self.arms = folder / "whole", folder / "arms.csv"
        self.whole.mkdir()

    def enrol(self, count, **changes):
        table = pd.DataFrame({"subject": np.arange(count)})
        table = table.assign(
            arm=np.where(table["subject"] % 2, "a", "b"), age=30 + table["subject"]
        )
        for column, (subject, value) in changes.items():
            table.loc[subject, column] = value
        table[::-1].to_csv(self.arms, index=False)

    def night(self, day, **options):
        shutil.copy(self.add(day).file(day), self.whole)
        self.file(day - 7).unlink(missing_ok=True)
        return self.run(output=None, **options)

    def full(self, **options):
        return super().full(self.whole, **options)


def test_ten_nights_read_no_old_file_and_count_as_a_full_run(tmp_path, opened):
    assert_runs_as_a_whole(10, "auto", tmp_path, opened)


@pytest.mark.slow
@pytest.mark.usefixtures("with_checks")
@pytest.mark.parametrize("method", ["auto", "algebraic"])
def test_sixty_nights_read_no_old_file_and_count_as_a_full_run(method, tmp_path, opened):
    assert_runs_as_a_whole(60, method, tmp_path, opened)


def assert_runs_as_a_whole(nights, method, folder, opened):
    trial = Trial(folder, nights)
    options = {"method": method, "pool": True, "join": trial.arms, "compare": "arm"}
    for day in range(nights):
        trial.enrol(4 + day), opened.clear()
        model = trial.night(day, **options)
        assert opened == {trial.file(day).name, "arms.csv"}
    assert not any(line["rebuilt"] for line in trial.history())
    assert_tidy(trial.state)
    full = trial.full(**options)
    assert model.data == full.data and model.data.subjects == 3 + nights
    assert list(model.subjects["windows"]) == list(full.subjects["windows"])
    assert list(model.subjects["arm"]) == list(full.subjects["arm"])
    assert_same_model(model, full, 1e-8 if method == "algebraic" else 1e-3)
    distance = np.abs(each(model, "c_u_1") - each(full, "c_u_1")) / each(full, "stderr_c_u_1")
    assert distance.max() < 0.5


def test_a_line_that_comes_after_its_rows_or_corrects_an_arm_needs_no_old_file(tmp_path, opened):
    trial = Trial(tmp_path, 3)
    options = {"join": trial.arms, "compare": "arm", "method": "auto"}
    trial.enrol(4)
    trial.night(0, **options)
    assert trial.night(1, **options).data.unmatched == DAY
    trial.enrol(5, arm=(0, "a")), trial.file(0).unlink()
    model, full = trial.run(**options), trial.full(**options)
    assert model.data == full.data and model.data.unmatched == 0
    assert list(model.subjects["arm"][::2]) == ["a", "a", "b", "a", "b"]
    assert not any(line["rebuilt"] for line in trial.history())


@pytest.mark.parametrize("use", [{"covariate": "age"}, {"where": "age<60"}], ids=str)
def test_a_table_that_shapes_the_rows_is_read_again_only_for_those_who_were_read(use, tmp_path):
    trial = Trial(tmp_path, 4)
    options = {"join": trial.arms, "modes": 1, **use}
    for day, lines in enumerate([4, 5, 5, 7]):  # the sixth person's line comes a night late
        trial.enrol(lines)
        assert_same_model(trial.night(day, **options), trial.full(**options))
    assert [bool(line["rebuilt"]) for line in trial.history()] == [False, False, False, True]
    trial.enrol(7, age=(2, 50))
    assert_same_model(trial.run(**options), trial.full(**options))
    assert bool(trial.history()[-1]["rebuilt"]) == ("covariate" in use)


def test_a_table_that_was_cut_short_stops_the_run(tmp_path):
    trial = Trial(tmp_path, 2)
    options = {"join": trial.arms, "covariate": "age", "modes": 1}
    trial.enrol(5), trial.night(0, **options), trial.enrol(3)
    before = trial.snapshot()
    with pytest.raises(InputError, match=r"no longer has the line of 1 subject.*'3'"):
        trial.night(1, **options)
    assert trial.snapshot() == before


@pytest.mark.parametrize("kind", ["pool", "per_subject"])
def test_late_rows_and_a_changed_person_go_on_from_the_sums(kind, tmp_path, caplog):
    rows = cohort(4, 8 * 500)[0]
    rows.loc[(rows["subject"] == 0) & (rows["time"] >= 1500), "y"] *= 3
    late = rows.query("subject == 1 and 600 <= time < 800")
    days = [day for _, day in rows.drop(late.index).groupby(rows["time"] // 500)]
    nights, options = Nights(tmp_path, [*days, late]), {"method": "auto", kind: True}
    full = nights.add(*range(9)).full(**options)
    shutil.rmtree(nights.data), nights.data.mkdir()
    for day in range(9):
        model = nights.add(day).run(**options)
        nights.file(day).unlink()
    assert "go on from the stored sums" in caplog.text and model.data == full.data
    assert "stored sums" in model.subjects["reason"][0]
    # The window after the late rows needs one of them and one that is gone, as does their first.
    assert list(each(full, "windows")[:, 0] - each(model, "windows")[:, 0]) == [0, 2, 0, 0]
    distance = np.abs(each(model, "c_u_1") - each(full, "c_u_1")) / each(full, "stderr_c_u_1")
    assert distance[1:].max() < 1


def test_modes_that_change_places_keep_their_numbers_for_the_subjects_sake(tmp_path):
    rows = cohort(3, 6 * 1000)[0]
    later, rng = rows["time"] >= 1000, np.random.default_rng(0)
    a = np.where(later.to_numpy()[:, None], [0.1, 0.5], [0.4, 0.2])
    mode, u, y = (
        np.cumsum(rng.random(len(rows)) < 0.03) % 2,
        rows["u"].to_numpy(),
        np.zeros(len(rows)),
    )
    for k in range(1, len(rows)):
        y[k] = a[k, mode[k]] * y[k - 1] + (1, -1)[mode[k]] * u[k - 1] + 0.4 * rng.normal()
    nights = Nights(tmp_path, [day for _, day in rows.assign(y=y).groupby(rows["time"] // 1000)])
    for day in range(6):
        model = nights.add(day).run(method="auto", pool=True)
        nights.file(day).unlink()
    (a0, c0), (a1, _) = coefficients(model)
    assert a0 < a1 and c0 > 0.9 and (each(model, "c_u_1")[:, 0] > 0.9).all()


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.slow)])
def test_short_nights_are_summed_together_from_the_state(engine, tmp_path, monkeypatch, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    monkeypatch.setattr("sar_spark.pipeline.nightly.run.STORED_WINDOWS", 3000)
    rows = recording(400, subjects=20, process_variance=0.2)
    nights = Nights(tmp_path, [day for _, day in rows.groupby(rows["time"] // 40)])
    options = {"method": "auto", "mode_by": "mode"}
    full = nights.add(*range(10)).full(**options)
    shutil.rmtree(nights.data), nights.data.mkdir()
    for day in range(10):
        model = nights.add(day).run(engine=engine if day in (4, 5) else "local", **options)
        nights.file(day).unlink()
    assert model.diagnostics["likelihood"]["stored_sample"]["windows"] >= 0.99 * full.data.windows
    ours, theirs = model.to_pandas(), full.to_pandas()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.5 * theirs["stderr"]).all()
