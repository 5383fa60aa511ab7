import sys
from dataclasses import fields, replace
from datetime import datetime

import numpy as np
import pytest

from sar_spark.errors import InputError
from sar_spark.simulation import PAPER, STUDY, Scenario, arrays
from sar_spark.simulation.settings import SimulateOptions, scenario_from
from tests.conftest import ROOT

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def with_input(name):
    return replace(PAPER, spec=replace(PAPER.spec, inputs=(name,)))


def test_the_default_is_the_papers_experiment():
    scenario = scenario_from(SimulateOptions())
    assert (scenario.system, scenario.samples, scenario.inputs) == (PAPER, 10**6, ("u",))
    assert all(option.metadata["help"] for option in fields(SimulateOptions))


def test_options_override_only_what_they_name():
    options = SimulateOptions(noise_variance=0, stay=0.9, samples=5)
    scenario = scenario_from(options, STUDY)
    assert (scenario.system.noise_variance, scenario.inputs) == (0, STUDY.spec.inputs)
    np.testing.assert_allclose(scenario.system.transition, [[0.9, 0.1], [0.1, 0.9]])
    np.testing.assert_array_equal(scenario.system.process_variance, STUDY.process_variance)
    assert STUDY.noise_variance > 0
    assert scenario_from(options, with_input("steps")).inputs == ("steps",)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 3),
        ({"step": "5"}, 15),
        ({"step": "0.1"}, 0.3),
        ({"step": "60s"}, datetime(2024, 1, 1, 0, 3)),
        ({"step": "0.5", "start": "2020-02-29 08:00"}, datetime(2020, 2, 29, 8, 0, 1, 500_000)),
    ],
)
def test_the_time_of_the_fourth_sample(options, expected):
    time = arrays(scenario_from(SimulateOptions(samples=4, **options)))["time"][3].item()
    assert (time, type(time)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "other"}, "--preset must be one of paper, study"),
        ({"samples": 0}, "--samples"),
        ({"samples": 1.5}, "--samples"),
        ({"seed": -1}, "--seed"),
        ({"noise": "free"}, "--noise must be one of"),
        ({"noise_variance": float("nan")}, "--noise-variance"),
        ({"process_variance": -1}, "--process-variance"),
        ({"stay": 1.5}, "--stay must be a number that is at least 0 and at most 1,"),
        ({"gaps": 1}, "--gaps must be a number that is at least 0 and below 1,"),
        ({"message_rate": 0.1}, "--input messages"),
        ({"mode_by": "weekend"}, "needs a clock"),
        ({"preset": "study", "mode_by": "weekend", "stay": 0.9}, "no effect"),
        ({"start": "soon"}, "--start"),
        ({"start": "2024-01-01T00:00+02:00"}, "time zone"),
        ({"start": "2024-01-01", "step": "0.0000001"}, "microseconds"),
        ({"step": "8640000s"}, "year 9999"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        scenario_from(SimulateOptions(**options))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"system": with_input("X")}, "must differ"),
        ({"system": replace(PAPER, transition=np.ones((2, 2)))}, "add up to 1"),
        ({"system": replace(PAPER, equations=np.ones((2, 1, 3)))}, "shape"),
    ],
)
def test_bad_models_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**changes)


def test_the_example_study_is_valid():
    settings = tomllib.loads((ROOT / "conf" / "simulate-study.toml").read_text())
    options = SimulateOptions(**{key.replace("-", "_"): value for key, value in settings.items()})
    scenario = scenario_from(options)
    assert (scenario.subjects, scenario.step, scenario.inputs) == (200, 60, STUDY.spec.inputs)
