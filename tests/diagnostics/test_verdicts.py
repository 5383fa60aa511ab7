"""Wrong models of known kinds get the right check and advice, and right ones pass."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy import systems
from benchmarks.accuracy.verdicts import case_of, fitted, is_wrong
from sar_spark.diagnostics.refits import Refitter
from tests.conftest import ROOT
from tests.helpers import command

FAULTS = ROOT / "tests" / "fixtures" / "faults"


def failed(model):
    return {check["name"]: check for check in model.verdict.checks if not check["passed"]}


def short(name, samples=5000):
    case = case_of(name, 0)
    return (
        case
        if "subject" in case.rows
        else systems.Case(case.rows[:samples], case.truth, case.options)
    )


@pytest.fixture
def refits(monkeypatch):
    made, fit = [], Refitter._fit
    monkeypatch.setattr(Refitter, "_fit", lambda *given: made.append(given[1]) or fit(*given))
    return made


@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        ("an input in the same sample", "input_lags", "--delay 0"),
        ("opposite effects in the same sample", "input_lags", "--delay 0"),
        ("a delay of 12", "input_lags", "--delay 12"),
        ("a second lag of the input", "input_lags", "--nc 2"),
        ("a second lag", "output_lags", "--na 2"),
        ("coloured process noise", "output_lags", "--na 2 --nc 2"),
        ("an intercept", "intercept", "--intercept"),
        ("two modes, fitted with one", "more_modes", "--modes 2"),
        ("an input timed by the clock", "cycle", "--cycle 1d:2"),
        ("a cycle, with no clock", "cycle", "--cycle 48:2"),
        ("spikes", "tails", "--family student"),
        ("heavy tails and one mode", "tails", "--modes 1 --family student"),
        ("small counts", "zeros", "--family hurdle"),
        ("a piecewise affine system", "switching", "--intercept --switch-by state"),
        ("people's baselines", "people", "--pool"),
        ("process noise under weighted", "process_noise", "--method likelihood"),
        ("a wandering level", "trend", ""),
        ("a sensor that saturates", "saturation", ""),
        ("a curve", "real_modes", ""),
        ("people's slopes", "real_modes", ""),
        ("measurement noise stated as 0", "restrictions", ""),
    ],
)
def test_a_wrong_model_fails_its_check(kind, name, options):
    model = fitted(short(kind, 20_000 if name == "process_noise" else 5000))
    check = failed(model)[name]
    assert " ".join(check["options"]) == options
    assert check["finding"] in model.verdict.reasons
    assert model.verdict.status == "unreliable" or name != "real_modes"
    assert options or re.search("[Dd]o not rely on|Without --noise-variance", check["finding"])


@pytest.mark.parametrize(
    "kind",
    [
        "one mode",
        "two modes",
        "a rare wide mode",
        "fast switching",
        "a short series",
        "200 short series",
        "30% of y missing",
        "levels",
    ],
)
def test_a_right_model_passes_with_no_refit(kind, refits):
    case = short(kind)
    model = fitted(case)
    assert not is_wrong(model, case.truth)
    assert (model.verdict.status, refits) == ("ok", [])
    assert {"output_lags", "more_modes", "forecasts"} <= {c["name"] for c in model.verdict.checks}


def test_the_finding_says_how_far_the_gain_moves():
    model = as_given.identify(
        FAULTS / "same_sample.csv", y="hr", u="steps", modes=1, intercept=True
    )
    finding = failed(model)["input_lags"]["finding"]
    before, after = re.search(
        r"--delay 0, the gain of steps goes from (\S+) to (\S+),", finding
    ).groups()
    assert float(before) == pytest.approx(model.response(0, "steps").gain, rel=0.01)
    assert float(after) == pytest.approx(0.375, abs=0.02)


def test_one_spike_is_not_ok():
    assert "student" in failed(as_given.identify(FAULTS / "one_spike.csv"))["tails"]["options"]


def test_a_mode_that_holds_one_wild_value_calls_for_student():
    rows = short("two modes", 2000).rows
    model = as_given.identify(rows.assign(y=rows["y"].mask(rows["time"] == 77, 65535.0)))
    assert failed(model)["tails"]["options"] == ["--family", "student"]


def test_a_change_is_tried_under_a_noise_that_the_likelihood_does_not_take():
    model = fitted(short("a second lag of the input"), noise="free")
    assert (
        " ".join(failed(model)["input_lags"]["options"])
        == "--nc 2 --method likelihood --noise gaussian"
    )


def test_a_misfit_that_moves_nothing_is_a_note():
    random = np.random.default_rng(0)
    case = systems.plain(
        systems.drawn(random, 1, noise=0.0), random, w=random.standard_t(8, 20_000)
    )
    model = fitted(case, modes=1, noise_variance=0)
    (note,) = (check for check in model.verdict.checks if check["name"] == "tails")
    assert (model.verdict.status, note["passed"]) == ("ok", True)
    assert "no coefficient or gain moves enough to matter" in note["finding"]


def test_the_verdict_does_not_depend_on_the_units():
    rows = short("a second lag of the input").rows
    models = [as_given.identify(rows.assign(y=rows["y"] * k, u=rows["u"] / k)) for k in (1, 1e5)]
    one, other = (
        [(c["name"], c["passed"], c["options"]) for c in m.verdict.checks] for m in models
    )
    assert one == other


def test_each_input_gets_its_own_delay_and_a_name_stays_one_word():
    random = np.random.default_rng(0)
    first, second, noise = random.normal(size=(3, 3000))
    y = np.roll(first, 1) + second + 0.3 * noise
    rows = pd.DataFrame({"y": y, "u": first, "my input": second})
    check = failed(as_given.identify(rows, u=["u", "my input"], modes=1))["input_lags"]
    assert check["options"] == ["--delay", "my input=0"]
    assert "--delay 'my input=0'" in check["finding"]


def test_an_unstable_model_is_named():
    random = np.random.default_rng(0)
    growing = [
        1.05 ** np.arange(40) * (20 + random.normal()) + random.normal(size=40) for _ in range(9)
    ]
    assert "1.05-fold" in failed(as_given.fit(growing, modes=1))["stability"]["finding"]


def test_a_nearly_exact_model_is_offered_nothing_sharper():
    random = np.random.default_rng(0)
    system = systems.System(np.array([[0.5]]), np.ones((1, 1)), process=1e-9, noise=0.0)
    check = failed(fitted(systems.plain(system, random, w=systems.coloured(random, 0.9)), modes=1))
    assert check["output_lags"]["options"] == []


def test_under_select_the_chosen_structure_is_checked():
    model = fitted(short("a delay of 12", 3000), select=True, modes=3, na=2, nc=2, delay=1)
    assert model.spec.first_lags == (1,)
    assert "effects" in failed(model) and model.verdict.trust["coefficients"] == "warning"


def test_select_may_choose_one_mode_beside_a_driver():
    rows = short("one mode", 2000).rows
    model = as_given.identify(rows.assign(y=rows["y"] + 1), select=True, modes=1, switch_by="u")
    assert model.settings == {"modes": 1, "intercept": True}


def test_a_slight_change_does_not_hide_a_missing_mode():
    rows = sar_spark.simulate(samples=5000, stay=0.95, process_variance=0.2)
    first = as_given.identify(rows, modes=1).verdict.checks[0]
    assert (first["name"], first["options"]) == ("more_modes", ["--modes", "2"])


def test_a_spare_mode_gets_tested_advice():
    checks = failed(fitted(short("one mode", 2000), modes=2))
    assert checks["no_switching"]["options"] == ["--modes", "1"]


def test_pooled_people_who_differ_do_not_pass_for_another_mode():
    scenario = {"stay": 0.95, "process_variance": 0.2, "variation": 0.3}
    rows = sar_spark.simulate(samples=700, subjects=20, noise_variance=0.5, **scenario)
    assert "more_modes" in failed(as_given.identify(rows))
    assert as_given.identify(rows, pool=True).verdict.status == "ok"


def test_pooling_mends_different_baselines():
    model = fitted(case_of("people's baselines", 0), pool=True)
    assert model.verdict.status == "ok"
    # The model of all fails it, so it is the personal ones that were tested.
    assert {c["name"]: c["finding"] for c in model.verdict.checks}["people"] == ""


@pytest.mark.parametrize("each", ["per_subject", "pool"])
def test_each_subject_gets_the_cheap_checks(each):
    random = np.random.default_rng(0)
    system = systems.drawn(random, 1)
    people = [system] * 3 + [systems.with_input_lags(system, [1, 1], delay=0)]
    rows = systems.cohort(people, random, np.zeros(4), 1000)
    table = as_given.identify(rows, modes=1, **{each: True}).subjects
    missed = table["reason"].fillna("").str.contains("a lag that the model leaves out")
    assert missed.tolist() == [False, False, False, True]
    assert table["verdict"].iloc[-1] == "warning"


def test_a_night_keeps_a_failed_check_and_refits_only_when_the_data_doubles(tmp_path, refits):
    rows, days, counts = short("a delay of 3").rows, tmp_path / "days", []
    days.mkdir()
    for night, (low, high) in enumerate([(0, 2200), (2200, 3000), (3000, 5000)]):
        rows[low:high].to_parquet(days / f"{night}.parquet")
        model = as_given.identify(days, state=tmp_path / "state", engine="local")
        assert failed(model)["input_lags"]["options"] == ["--delay", "3"]
        counts.append(len(refits))
    assert 0 < counts[0] == counts[1] < counts[2]


def test_the_checks_are_stored_drawn_and_strict(tmp_path):
    words = FAULTS / "same_sample.csv", "--y", "hr", "--u", "steps", "--modes", 1, "--intercept"
    result = command("identify", *words, "--output", tmp_path, "--strict", "--shareable")
    stored = json.loads((tmp_path / "model.json").read_text())
    first = stored["verdict"]["checks"][0]
    assert (result.code, stored["format_version"]) == (3, 3)
    assert list(first) == ["name", "passed", "finding", "options", "doubts"]
    assert (first["passed"], first["options"]) == (False, ["--delay", "0"])
    assert sar_spark.load(tmp_path).verdict.checks == stored["verdict"]["checks"]
    page = (tmp_path / "report.html").read_text()
    assert "<svg" in page.partition("Failed: input_lags")[2].partition("</figure>")[0]
    assert "Correlation with the forecast error" in page
    assert command("report", tmp_path).code == 0
    assert (tmp_path / "report.html").read_text() == page


def test_heart_rate_is_told_of_the_same_minutes_steps(real_data):
    path = real_data / "fitabase" / "steps_hr_minute.csv.gz"
    model = as_given.identify(path, y="hr", u="steps", subject="id", na=2, nc=2, intercept=True)
    assert failed(model)["input_lags"]["options"] == ["--delay", "0"]


def test_the_papers_method_is_cleared_by_a_screen_on_the_papers_system(monkeypatch):
    monkeypatch.setattr("sar_spark.diagnostics.assessment.run_tests", None)
    verdict = as_given.identify(sar_spark.simulate(samples=10**5), method="algebraic").verdict
    assert verdict.status == "ok"
    assert "process_noise" in [check["name"] for check in verdict.checks]
