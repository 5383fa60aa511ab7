from sar_spark.results.document import dumps
from sar_spark.state.commits import last_commit
from sar_spark.storage.resolve import locate
from tests.conftest import ROOT


def test_a_stored_commit_is_written_back_byte_for_byte():
    state = ROOT / "tests" / "fixtures" / "format-2" / "state"
    (commit,) = state.glob("commit-*.json")
    assert dumps(last_commit(locate(state)).to_document()) == commit.read_bytes()
