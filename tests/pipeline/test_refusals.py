"""What cannot be fitted or simulated is refused with the reason."""

import json
import re

import numpy as np
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from tests.pipeline.systems import FAMILIES, RICH, rows_of


@pytest.fixture(scope="module")
def rows():
    rows = rows_of(samples=400)
    return rows.assign(twice=2 * rows["z"] + 1, one=1.0, word="a", first=(rows.index == 0) * 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "student", "method": "weighted"}, "cannot fit --family student"),
        ({"switch_by": "v", "method": "algebraic"}, "cannot fit --switch-by"),
        ({"common": "a", "noise": "laplace"}, "(which this noise implies) cannot fit --common"),
        ({"switch_by": "v", "mode_by": "mode"}, "--mode-by gives the modes"),
        ({"switch_by": "v", "modes": 1}, "needs 2 or more"),
        ({"switch_by": "y"}, "--switch-by y:1"),
        ({"switch_by": "cycle"}, "needs --cycle"),
        ({"switch_by": "absent"}, "'absent'"),
        ({"switch_by": ["z", "twice"]}, "collinear, so their effects cannot be told apart: z[k]"),
        ({"covariate": ["z", "twice"], "intercept": True}, "z[k], twice[k]"),
        ({"covariate": "one"}, "'one' is constant"),
        ({"covariate": "first"}, "first[k] is 0 in every window"),
        ({"covariate": "word"}, "only 'a'"),
        ({"covariate": "y"}, "output cannot be a covariate"),
        ({"covariate": "u", "u": "u"}, "--delay u=0"),
        ({"common": "cycle"}, "does not have"),
        ({"delay": "v=0"}, "does not have"),
        ({"delay": -1}, "--delay cannot be"),
        ({"delay": [0, 2]}, "two first lags"),
        ({"cycle": "1d:12"}, "--cycle 1d:11"),
        ({"cycle": ["1d:2", "12h:1"]}, "cos2_1d[k]"),
        ({"family": "hurdle"}, "has negative ones"),
        ({"family": "hurdle", "noise_variance": 1}, "no measurement noise"),
        ({"bridge": "1min"}, "from 1 to 2,048 samples of 1h"),
    ],
)
def test_identify(rows, options, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        as_given.identify(rows, **options)


def test_values_that_differ_only_in_case_are_pointed_out(rows, caplog):
    rows = rows.assign(sky=rows["sky"].where(rows.index != 7, "Wet"))
    as_given.identify(rows, covariate="sky")
    assert "'Wet' and 'wet' count as" in caplog.text


def test_a_value_that_the_model_has_not_seen(rows):
    with pytest.raises(InputError, match="holds 'snow', but the model knows only 'dry', 'wet'"):
        sar_spark.score(RICH, rows.assign(sky=rows["sky"].where(rows.index != 7, "snow")))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stay": 0.9}, "Leave out --stay"),
        ({"mode_by": "weekend"}, "Leave out --mode-by"),
        ({"noise_variance": 1}, "no measurement noise"),
    ],
)
def test_simulate(options, cause):
    with pytest.raises(InputError, match=cause):
        rows_of(FAMILIES["hurdle"], **options)


@pytest.mark.parametrize(
    "change",
    [
        {"delays": {"u": -1}},
        {"family": {"name": "poisson"}},
        {"family": {"name": "student", "degrees_of_freedom": 1}},
        {"family": {"name": "hurdle", "zero_weights": [[0.0]]}},
        {"switching": {"drivers": ["y"], "weights": np.zeros((2, 2, 2)).tolist()}},
        {"switching": {"drivers": ["v"], "weights": np.zeros((2, 2, 3)).tolist()}},
    ],
)
def test_a_stored_model_that_is_wrong(change, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(RICH.to_dict() | change))
    with pytest.raises(InputError, match=r"model\.json"):
        sar_spark.load(tmp_path / "model.json")
