"""Under NUMBA_DISABLE_JIT=1, Python runs the same kernels to the same results."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import sar_spark
from benchmarks import as_given
from tests.conftest import ROOT

RUNS = [
    (100, {"method": "algebraic"}),
    (45, {"method": "weighted"}),
    (30, {"noise_variance": 0}),
    (20, {"shared_variance": True}),
]


def results():
    rows = sar_spark.simulate(samples=100, noise_variance=0.05, process_variance=0.002, seed=1)
    found = []
    for samples, options in RUNS:
        model = as_given.fit(rows["y"][:samples], rows["u"][:samples], **options)
        found += [*model.to_pandas()["estimate"], *sar_spark.decode(model, rows[:20])["x"]]
        found += [*sar_spark.forecast(model, rows[:20], steps=2)["upper"]]
    return found


@pytest.mark.slow
def test_every_method_fits_decodes_and_forecasts_as_when_compiled():
    code = f"from {__name__} import results; print(list(map(float, results())))"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    np.testing.assert_allclose(json.loads(printed), results(), atol=1e-5)
