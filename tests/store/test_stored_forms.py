"""Each key reaches its own field and comes back. Distinct values show a pair that is swapped."""

import json
from dataclasses import asdict

import pytest

from sar_spark.errors import InputError
from sar_spark.results.model import READING_COUNTS, DataSummary, Timing, Verdict
from sar_spark.results.run import ColumnRoles, RunRecord
from sar_spark.results.views import NoiseModel
from sar_spark.store.model_file import from_document, to_document
from sar_spark.store.report_file import ReportData, read_report_data, write_report_data
from tests.report.models import by_hand, history_of

COUNTS = ("rows", "windows", "subjects", "missing", "duplicates", "samples", "unplaced", "outside")
COUNTS += ("repeated_hour", "non_wear", "partial_epochs", "gaps", "irregular")
PARTS = {
    "noise": {"family": "free", "variance": 0.5, "stderr": 0.1, "moments": [0.0, 0.5]}
    | {"between": None},
    "data": {name: n for n, name in enumerate(COUNTS, 1)}
    | {"start": "3", "end": "9", "stuck": 60, "stuck_runs": 2, "series": 20}
    | {name: n for n, name in enumerate((*READING_COUNTS, "files_skipped"), 21)},
    "verdict": {"status": "warning", "reasons": ["Few windows."]}
    | {"checks": [{"name": "few", "passed": False, "finding": "Few windows.", "options": ["-x"]}]}
    | {"trust": {"modes": "warning"}},
    "timing": {
        "form": "unix",
        "step": 10**9,
        "period": 60.0,
        "unit": "s",
        "workdays": [0, 4],
        "clock": "utc",
    },
}


@pytest.mark.parametrize("key", PARTS)
def test_a_part_of_a_model_is_read_and_written_whole(key):
    model = by_hand({"a": [0.5]}, **PARTS)
    assert json.dumps(asdict(getattr(model, key))) == json.dumps(PARTS[key])
    assert json.dumps(to_document(model)[key]) == json.dumps(PARTS[key])


def test_null_stands_for_the_default():
    nulls = {key: dict.fromkeys(part) for key, part in PARTS.items()}
    model = from_document({"modes": [{"a": [0.5]}], **nulls}, "model.json")
    assert (model.noise, model.data) == (NoiseModel(), DataSummary())
    assert (model.verdict, model.timing) == (Verdict(), Timing())


def test_a_population_keeps_the_spread_between_its_people():
    errors = {"a": [0.1], "c": {}, "intercept": None, "covariates": {}, "cycles": {}, "share": 0.3}
    errors |= {"memory": {}, "level": None}
    mode = {
        "a": [0.5],
        "stderr": errors,
        "between": errors | {"a": [0.2]},
        "between_upper": errors | {"share": 0.4},
    }
    people = {
        "subjects": 9,
        "modes": [mode],
        "noise": PARTS["noise"] | {"moments": None, "between": 0.2},
    }
    stored = to_document(by_hand({"a": [0.5]}, population=people))["population"]
    assert (stored["subjects"], stored["noise"]) == (9, people["noise"])
    assert {key: stored["modes"][0][key] for key in mode} == mode


@pytest.fixture
def model():
    return by_hand({"a": [0.5]})


@pytest.fixture
def report(model):
    columns, history = ColumnRoles("y", ["u"], ["day", "hour"], ["id"]), history_of(model, 3)
    run = RunRecord(["a.csv"], 7, columns, ["A note."], "local", {"numpy": "2"}, history)
    return ReportData(False, run, {"fit": {}})


def test_the_record_of_a_run_is_read_and_written_whole(model, report):
    assert read_report_data(write_report_data(report, model), "report.json", model) == report


@pytest.mark.parametrize("run", [{"columns": ["y"]}, {"history": [{"run": 1}]}, {"history": 3}])
def test_a_damaged_record_of_a_run_is_named(model, report, run):
    stored = json.loads(write_report_data(report, model)) | {"run": run}
    with pytest.raises(InputError, match=r"report\.json is damaged"):
        read_report_data(json.dumps(stored).encode(), "report.json", model)
