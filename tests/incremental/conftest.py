import numpy as np
import pytest

from tests.filesystem.conftest import configure, viewfs  # noqa: F401
from tests.filesystem.s3 import s3_bucket, s3_endpoint  # noqa: F401
from tests.helpers import recording
from tests.incremental.nights import Nights, skip_checks_and_charts

DAY = 96  # quarter hours


@pytest.fixture
def with_checks():
    """Ask for this in a test that needs a run's whole verdict and report."""


@pytest.fixture(autouse=True)
def only_the_state(request, monkeypatch):
    if "with_checks" not in request.fixturenames:
        skip_checks_and_charts(monkeypatch)
    monkeypatch.setattr("sar_spark.filesystem.files._flush", id)  # only a power cut would show it


@pytest.fixture(scope="module")
def month():
    frame = recording(30 * DAY, subjects=4, step="15min", gaps=0.01, missing=0.01)
    quiet = np.random.default_rng(0).random(len(frame) // 7 + 1) < 0.05
    frame.loc[np.repeat(quiet, 7)[: len(frame)], "y"] = 0.0
    return [day for _, day in frame.groupby(frame["time"].dt.date)]


@pytest.fixture
def nights(tmp_path, month):
    return Nights(tmp_path, month)


@pytest.fixture(scope="module")
def gappy_days():
    frame = recording(12 * 1440, subjects=12, step="60s", gaps=0.004)
    return [day for _, day in frame.groupby(frame["time"].dt.date)]


@pytest.fixture
def gappy(tmp_path, gappy_days):
    return Nights(tmp_path, gappy_days)
