"""The stored keys are spelled out here, so that renaming a field cannot change them unnoticed."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest

from sar_spark.results.run import ColumnRoles, RunRecord
from sar_spark.store.model_file import dumps
from sar_spark.store.records import read_record, write_record
from sar_spark.store.state_schema import Counts, LikelihoodSums, Manifest, PeopleIndex, PersonRow

AXIS = {"form": "unix", "unit": 1000, "clock": "zone"}
EDGES = [{"name": "edges-1.parquet", "rows": 11}]
RUN = {
    "run": 1,
    "time": "2024-03-01T02:00:00+00:00",
    "files_read": 2,
    "rows_read": 600,
    "windows": 590,
    "rebuilt": "a.csv changed",
    "verdict": "ok",
    "largest_change": 0.01,
    "names": ["a1", "c_u_1"],
    "coefficients": [[0.3, 1.0], [-0.5, None]],
    "noise_variance": 0.1,
}
MANIFEST = {
    "format_version": 3,
    "number": 7,
    "folder": "data-000007-0123456789ab",
    "settings": {"na": 2, "subject": ["id"]},
    "given": {"na": 2},
    "layout": {
        "y": "hr",
        "u": ["steps"],
        "time": ["day", "hour"],
        "subject": ["id"],
        "has_subject": True,
        "integer_subject": [False],
        "mode": "phase",
        "axis": AXIS,
        "date_order": "dmy",
        "extras": [{"name": "sky", "flag": "--covariate", "levels": ["dry", "wet"]}],
        "series": "visit",
        "integer_series": True,
        "time_unit": "unix-ms",
        "of_day": False,
        "uniform": [["unit", "bpm"]],
        "side_orders": ["mdy"],
        "never_zero": ["hr"],
    },
    "sampling": {
        "axis": AXIS,
        "step": 60,
        "stated": True,
        "step_seconds": "1/3",
        "steps": [0, 120],
        "is_stacked": False,
        "workdays": {"days": [0, 1, 2, 3, 4]},
        "may_jitter": True,
    },
    "levels": ["rest", "walk"],
    "stuck": {"samples": 30, "zeros": False},
    "files": [
        {
            "uri": "/study/week.zip",
            "size": 1000,
            "modified_ns": 1704153600000000001,
            "partitions": [["site", "a"]],
            "side": 1,
            "number": 4,
            "extent": {"rows": 600, "first": 5, "last": 9},
            "contents": [{"stem": "monday", "digest": "3000:ab"}],
            "skipped": {"/study/week.zip/notes.txt": "no table"},
            "is_gone": True,
        }
    ],
    "tables": {"2": {"digest": "cd", "lacking": 3}, "3": None},
    "timeline": {
        "blocks": [
            {"start": -(2**63), "stop": 8, "folder": "block-000007-0123456789ab", "files": EDGES},
            {"start": 8, "stop": 2**63 - 1, "folder": None, "files": []},
        ],
        "newest": 9,
        "summed_blocks": 1,
        "is_indexed": True,
    },
    "history": [RUN],
    "conventions": {"reads_offsets": True, "codes_are_groups": False, "tells_owners_apart": True},
    "anchors": {"anna": 3600.0},
    "uris_may_lack_slash": False,
    "choice": {"options": {"na": 3, "intercept": None}, "windows": 590},
}
FILTER_SUMS = "log_density", "squared_error", "gradient", "outer", "counts", "exposure", "switches"
DOCUMENTS = {
    Counts: {
        "counts": {"rows": 600},
        "close_counts": [[3, 2]],
        "close_sums": [[3, 70]],
        "ranges": {"time": [1704153600000000001, 1704153600000000003], "0": [-0.5, 2.5]},
        "holders": {"2:1": [2**64 - 1]},
        "unmatched_labels": [[1, "anna", 60]],
        "windows": 590,
        "sample_limit": 2**64 - 1,
        "has_sample": True,
    },
    LikelihoodSums: {
        "layout": 1,
        **{name: [0.5] for name in ("frame", "point", *FILTER_SUMS)},
        **{name: [2] for name in ("subject_keys", "subject_windows", "subject_scores")},
        "folded": False,
        "summed_windows": 580,
        "given_switches": [[0.0]],
        "windows": 590,
        "pending_names": ["edges-1.parquet"],
        "pending_rows": [11],
        "pending_inputs": [4],
    },
    PeopleIndex: {"layout": 1, "files": EDGES, "population": {"effects": [[0.5, 1.5]]}},
    PersonRow: {
        "subject": "anna",
        "past": [0.5],
        "frame": [1.5],
        "doubts": ["warning FROM_SUMS"],
        "series": ["anna"],
        "marks": [8],
    },
    RunRecord: {
        "inputs": ["a.csv"],
        "input_count": 7,
        "columns": {"y": "y", "u": ["u"], "time": ["day", "hour"], "subject": ["id"]},
        "notes": ["A note."],
        "engine": "local",
        "versions": {"numpy": "2"},
        "history": [RUN],
    },
}


def test_a_manifest_has_these_keys():
    assert dumps(Manifest.from_document(MANIFEST).to_document()) == dumps(MANIFEST)


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_a_record_has_these_keys(kind):
    assert dumps(write_record(read_record(DOCUMENTS[kind], kind))) == dumps(DOCUMENTS[kind])


def test_values_come_back_in_the_types_that_the_program_compares():
    manifest = Manifest.from_document(MANIFEST)
    assert (manifest.layout.u, manifest.files[0].partitions) == (("steps",), (("site", "a"),))
    assert (manifest.sampling.step_seconds, list(manifest.tables)) == (Fraction(1, 3), [2, 3])
    assert manifest.history[0].names == ["a1", "c_u_1"]
    assert math.isnan(manifest.history[0].coefficients[1][1])
    assert read_record(DOCUMENTS[PersonRow], PersonRow).past.dtype == np.float64


def test_a_key_that_is_not_known_is_ignored():
    columns = DOCUMENTS[RunRecord]["columns"]
    assert read_record(columns | {"weight": "w"}, ColumnRoles) == ColumnRoles(**columns)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ('"newest"', '"other"', KeyError),  # its field has a default
        ('"y": "hr"', '"y": null', TypeError),
        ('"stop": 8', '"stop": "soon"', ValueError),
        ('"stop": 8', '"stop": 7', ValueError),
    ],
)
def test_a_damaged_manifest_is_not_taken(old, new, error):
    with pytest.raises(error):
        Manifest.from_document(json.loads(json.dumps(MANIFEST).replace(old, new)))
