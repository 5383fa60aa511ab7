"""Options become a spec, and any change that a search makes to it can be written as options."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.model.design import CONSTANT
from sar_spark.model.families import HURDLE, STUDENT
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState, Driven, Known
from sar_spark.options.definition import Options
from sar_spark.options.spec import options_with, spec_of

PLACE = "place", ("home", "out", "work")
CHANGES = [
    lambda spec: replace(spec, na=spec.na + 1),
    lambda spec: replace(spec, nc=spec.nc + 1),
    lambda spec: replace(spec, modes=spec.modes + 1),
    lambda spec: spec.with_modes(max(spec.modes - 1, 1)),
    lambda spec: replace(spec, intercept=True, pooled=True),
    lambda spec: replace(spec, family=STUDENT),
    lambda spec: replace(spec, family=HURDLE, noise=spec.noise._replace(variance=None)),
    lambda spec: replace(spec, common=(), shared_variance=False),
    lambda spec: spec.with_delays((0, spec.first_lags[1])),
    lambda spec: spec.with_delays((2, 2)),
    lambda spec: spec.with_delays((1, 1)),
    lambda spec: spec.with_cycles([("7d", 3), ("1d", 2)]),
    lambda spec: replace(spec, modes=2).with_drivers([(0, 1), (2, 0)]),
    lambda spec: replace(spec, modes=2).with_drivers([(3, 0), (4, 0)]),
    lambda spec: replace(spec, modes=2).with_drivers([(1, 0), *((w, 0) for w in spec.waves)]),
    lambda spec: replace(spec, modes=2, switching=ByState()),
]


def spec_for(options):
    return spec_of(options, "hr", ["steps", "meal"], [PLACE])


def test_each_option_finds_its_columns():
    given = {"covariate": "place", "cycle": "1d:1", "delay": "meal=0", "common": ["cycle", "place"]}
    spec = spec_for(Options.parse({**given, "y": "hr", "switch_by": ["cycle", "HR:2", "place"]}))
    assert spec.names == ("hr", "steps", "meal", "place=out", "place=work", "cos1_1d", "sin1_1d")
    assert spec.switching == Driven(((0, 2), (3, 0), (4, 0), (5, 0), (6, 0)))
    assert (spec.common, spec.first_lags, spec.extras) == ((3, 4, 5, 6), (1, 0), dict([PLACE]))
    assert spec.design.regressors[-1].column == CONSTANT


def test_the_defaults_are_the_papers_system_and_labels_give_the_modes():
    assert spec_of(Options(), "y", ["u"]) == Spec()
    known = spec_of(Options.parse({"mode_by": "m"}), "y", ["u"], labels="abc")
    assert known == Spec(3, switching=Known(("a", "b", "c")))


@pytest.mark.parametrize(
    "start",
    [
        {},
        {"cycle": "1d", "common": "cycle", "switch_by": ["cycle", "place"], "noise_variance": 1},
        {"noise_moments": [0, 1, 0, 3], "max_noise_std": 2},
    ],
    ids=["plain", "with terms", "by moments"],
)
@given(st.lists(st.sampled_from(CHANGES), min_size=1, max_size=5))
def test_the_options_of_a_changed_spec_give_that_spec(start, changes):
    options = Options.parse({"y": "hr", "covariate": "place", **start})
    spec = spec_for(options)
    for change in changes:
        changed = change(spec.by_likelihood())
        options, spec = options_with(options, spec, changed), changed
        found = spec_for(options)
        assert set(found.design.drivers) == set(spec.design.drivers)
        assert replace(found, switching=spec.switching) == spec
        assert type(found.switching) is type(spec.switching)


def test_what_was_stated_outlasts_changes():
    options = Options.parse({"na": 1, "modes": 3}).changed({"nc": 2})
    assert replace(options, y="hr").stated == {"na", "modes"}
    assert options == Options.parse({"modes": 3, "nc": 2})
