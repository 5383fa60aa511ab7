"""No result depends on the number of threads, down to the last bit."""

from dataclasses import replace

import numpy as np
import pytest

from sar_spark._jit import cores
from sar_spark.likelihood.decode import prepare
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.model.families import HURDLE, STUDENT
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState, Driven
from tests.likelihood.filters.test_reference import random_model
from tests.likelihood.systems import cut

PLAIN = Spec(3, 2, 1, intercept=True)
DRIVEN = replace(PLAIN, switching=Driven(((1, 0), (0, 1))))
SPECS = {
    "plain": PLAIN,
    "drivers": DRIVEN,
    "state": replace(DRIVEN, switching=ByState(DRIVEN.sources)),
    "student": replace(DRIVEN, family=STUDENT),
    "hurdle": replace(DRIVEN, family=HURDLE),
}


@pytest.mark.parametrize("noise", [0.0, 0.4], ids=["hamilton", "gpb2"])
@pytest.mark.parametrize("name", SPECS)
def test_sums_and_traces_are_the_same_on_any_number_of_threads(name, noise, monkeypatch):
    rng = np.random.default_rng(0)
    model = random_model(SPECS[name], rng, noise)
    spans = cut(rng.normal(size=(2, 100_000)).clip(0), model.spec.lags)
    plan, table = prepare(model, spans)

    def results(threads):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        rows = Filter(spans, plan)
        sums = rows.sums(table[None], True, 256)
        return sums.log_density, sums.gradient, sums.outer, rows.trace(table, spans, True)

    alone = results(1)
    assert all(np.isfinite(part).all() for part in alone)
    np.testing.assert_equal(results(4), alone)


@pytest.mark.parametrize(("asked", "used"), [("1", 1), ("3,2", 3), ("0", 1), ("64", 8)])
def test_a_schedulers_limit_is_kept(asked, used, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert cores.threads() == used
