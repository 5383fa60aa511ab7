import os

import pytest

from tests.filesystem.conftest import configure, viewfs  # noqa: F401
from tests.filesystem.s3 import s3_bucket, s3_endpoint  # noqa: F401
from tests.report.conftest import hostile, rows, study  # noqa: F401


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)
