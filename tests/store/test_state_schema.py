import json

import pytest

from sar_spark.filesystem.resolve import locate
from sar_spark.incremental.commits import last_commit
from sar_spark.store.model_file import dumps
from sar_spark.store.state_schema import Manifest
from tests.conftest import ROOT
from tests.helpers import assert_holds
from tests.incremental.nights import manifest


@pytest.mark.parametrize("fixture", ["format-2", "people-1", "joined-1"])
def test_a_stored_commit_is_written_back_whole(fixture):
    state = ROOT / "tests" / "fixtures" / fixture / "state"
    written = json.loads(dumps((stored := last_commit(locate(state))).to_document()))
    assert_holds(written, manifest(state))
    assert Manifest.from_document(written) == stored
