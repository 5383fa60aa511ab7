import copy

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.engine.local import LocalEngine
from sar_spark.report.content import content_of
from sar_spark.report.page.render import render
from sar_spark.report.sections.drift import drift
from sar_spark.report.sections.rhythm import modes_by_time
from sar_spark.report.views import views_of
from sar_spark.results.run import RunRecord
from tests.report.models import WAKING_HOURS, Page, by_hand, cohort_rows, history_of, subjects_of


def test_the_stretch_is_the_data_at_its_subject_and_time(study, rows):
    view = views_of(study[0], False)["recording"]
    own = rows[(rows["subject"] == view["subject"]) & (rows["time"] >= view["start"])]
    own = own.head(len(view["y"]))
    assert view["clock"] == pd.Timestamp(view["start"]).timestamp()
    np.testing.assert_allclose(view["y"], own["y"], atol=1e-3)
    np.testing.assert_allclose(view["inputs"], [own["u"]], atol=1e-3)
    assert np.mean(view["mode"] == own["mode"]) > 0.98
    assert np.std(view["x"] - own["x"]) < 0.5 * np.std(own["y"] - own["x"])


def test_the_rhythm_is_that_of_the_true_modes(study):
    view = views_of(study[0], False)["rhythm"]
    awake = [hour in WAKING_HOURS for hour in range(24)]
    np.testing.assert_allclose(np.array(view["hour"]["share"])[:, 0], awake, atol=0.03)
    np.testing.assert_allclose(view["weekday"]["share"], 0.5, atol=0.03)
    assert view["hour"]["subjects"] == [12] * 24


def test_weekend_modes_fall_on_saturday_and_sunday():
    model = as_given.identify(cohort_rows(["one"]), mode_by="weekend", intercept=True)
    by_day = modes_by_time(content_of(model)).panels[1]
    names = dict(by_day.x.ticks)
    weekend = by_day.marks[1]
    heights = zip(weekend.left, weekend.top - weekend.bottom, strict=True)
    assert [names[round(left)] for left, height in heights if height] == ["Sat", "Sun"]


def test_the_spread_is_that_of_the_subjects_table(study):
    model, _ = study
    for name, spreads in views_of(model, False)["cohort"]["spreads"].items():
        for mode, own in model.subjects.groupby("mode")[name]:
            expected = own.quantile([0.1, 0.25, 0.5, 0.75, 0.9])
            np.testing.assert_allclose(spreads[mode]["quantiles"], expected, atol=1e-4)
            np.testing.assert_allclose(spreads[mode]["points"], sorted(own), atol=1e-4)


def test_the_views_do_not_grow_with_the_cohort():
    model = by_hand({"a": [0.5]})
    model._attached.subjects = subjects_of(model, 10_000)
    [spread] = views_of(model, False)["cohort"]["spreads"]["a1"]
    assert (spread["subjects"], len(spread["points"])) == (10_000, 100)


@pytest.mark.parametrize("method", ["algebraic", "weighted"])
def test_a_moment_method_is_compared_with_one_linear_model(method):
    model = as_given.identify(sar_spark.simulate(samples=4000, stay=0.95), method=method)
    versus = views_of(model, True)["fit"]["against_linear"]
    assert versus["log_score"] > versus["linear_log_score"] + 0.1
    assert "What the residuals still hold" in Page(render(model, False)).texts["h3"]


def test_the_report_costs_no_pass_over_the_data(rows, tmp_path, monkeypatch):
    passes, collect = [], LocalEngine.collect
    monkeypatch.setattr(LocalEngine, "collect", lambda *given: passes.append(1) or collect(*given))
    as_given.identify(rows, intercept=True)
    without = len(passes)
    as_given.identify(rows, intercept=True, output=tmp_path)
    assert without and len(passes) == 2 * without


@pytest.mark.parametrize(
    "case", ["tiny", "huge", "offset", "gaps", "no lags", "short", "no process noise fits"]
)
def test_awkward_data_gets_a_whole_report(case):
    data = cohort_rows(["one"])
    y, u, options = data["y"].to_numpy(), data["u"].to_numpy(), {"intercept": True}
    y = {"tiny": y * 1e-20, "huge": y * 1e20, "offset": y + 1e9, "short": y[:24]}.get(case, y)
    if case == "gaps":
        y = np.where(np.arange(len(y)) % 3, y, np.nan)  # every run is a single window
    options |= {"no lags": {"na": 0}, "no process noise fits": {"method": "algebraic"}}.get(
        case, {}
    )
    page = Page(render(as_given.fit(y, u[: len(y)], **options), False))
    assert "A stretch of the recording" in page.texts["h3"]
    assert "nan" not in str(page.elements)
    assert max(map(len, page.texts["text"])) <= 7


def test_a_mode_keeps_its_colour_when_runs_number_it_differently():
    model = by_hand({"a": [0.5], "c": {"u": [1]}}, {"a": [0.5], "c": {"u": [-1]}})
    history = history_of(model, 6)
    for line in history[1:4]:
        line.coefficients.reverse()
    history[0] = history[0]._replace(names=["a1"], coefficients=[[0.1]])
    model._attached.run = RunRecord(history=copy.deepcopy(history))
    line = drift(content_of(model)).panels[1].marks[0]
    assert line.x == [2, 3, 4, 5, 6]
    np.testing.assert_allclose(line.y, 1, atol=0.05)
    assert model._attached.run.history == history
