"""The migrations on their own. test_formats.py runs what the releases stored."""

import json
from itertools import product

import numpy as np
import pytest

from sar_spark import InputError
from sar_spark.filesystem.resolve import locate
from sar_spark.incremental.contents import read_arrays
from sar_spark.options.definition import Options
from sar_spark.store.migrations import upgrade_likelihood_sums, upgrade_sample, upgrade_settings
from sar_spark.store.model_file import dumps
from sar_spark.store.records import read_record
from sar_spark.store.state_schema import Conventions, LikelihoodSums, Manifest
from tests.conftest import ROOT
from tests.helpers import assert_holds
from tests.incremental.nights import manifest

FIXTURES = ROOT / "tests" / "fixtures"


def with_old_keys(new):
    """A manifest of the present, with the keys that have moved since format 2 in both places."""
    layout, sampling = new["layout"], new["sampling"]
    layout = layout | {"series": [layout["series"], layout["integer_series"]]}
    workdays = sampling["workdays"] and sampling["workdays"]["days"]
    sampling = sampling | {"stacked": sampling["is_stacked"], "workdays": workdays}
    edges = [file["name"] for file in new["timeline"]["blocks"][0]["files"]]
    return new | new["timeline"] | {"layout": layout, "sampling": sampling, "edge_files": edges}


@pytest.mark.parametrize("fixture", ["format-1", "format-2", "people-1", "joined-1", "offsets-2"])
def test_a_stored_commit_is_written_back_whole(fixture):
    old = manifest(FIXTURES / fixture / "state")
    stored = Manifest.from_document(old)
    written = json.loads(dumps(stored.to_document()))
    del old["structure"]  # which the model beside it has too
    assert_holds(with_old_keys(written), old)
    assert Manifest.from_document(written) == stored
    assert stored.conventions == Conventions(False, False, False)
    assert stored.timeline.is_indexed == (old["format_version"] == 2)


def test_the_files_whose_rows_waited_in_format_2_are_still_known():
    (data,) = FIXTURES.glob("people-1/state/data-*")
    old = read_arrays(locate(data), "likelihood.npz") | {"pending": np.array([3, 4])}
    sums = read_record(upgrade_likelihood_sums(old), LikelihoodSums)
    assert (list(sums.pending_inputs), len(sums.pending_names)) == ([3, 4], 0)


def test_a_sample_with_no_count_of_idle_windows_has_none():
    assert list(upgrade_sample({"windows": np.array([5, 6])})["idle"]) == [0, 0]
    assert list(upgrade_sample({"windows": np.array([5]), "idle": np.array([2])})["idle"]) == [2]


def is_refused(settings):
    try:
        Options.parse(settings)
    except InputError:
        return True
    return False


def test_only_the_settings_that_are_now_refused_are_dropped():
    choices = {
        "method": [None, "likelihood", "weighted", "algebraic"],
        "noise": [None, "uniform"],
        "noise_moments": [None, [0, 0.1, 0, 0.03]],
        "shared_variance": [None, True],
        "per_subject": [None, True],
    }
    for values in product(*choices.values()):
        old = {name: value for name, value in zip(choices, values, strict=True) if value}
        if not (old.get("method") == "likelihood" and "noise_moments" in old):  # always refused
            new = upgrade_settings(old)
            assert not is_refused(new) and (new != old) == is_refused(old), old
