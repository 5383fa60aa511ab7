"""A store's quirks and faults are not taken for changed files or a damaged state."""

import re
import threading

import pytest

from sar_spark.filesystem import files
from sar_spark.filesystem.resolve import locate
from tests.helpers import command


class Store:
    """The test server, but with MinIO's times, and with a status for the paths that match."""

    def __init__(self, application):
        self.application, self.failing = application, {}

    def __call__(self, environ, start_response):
        from werkzeug.wrappers import Request, Response

        request = Request(environ)
        status = next((s for key, s in self.failing.items() if re.search(key, request.url)), None)
        if status:
            request.get_data()
            code = {403: "AccessDenied", 503: "SlowDown"}[status]
            response = Response(f"<Error><Code>{code}</Code></Error>", status)
        else:
            response = Response.from_app(self.application, environ)
            if "list-type" in request.args:
                response.data = response.data.replace(b".000Z</Last", b".678Z</Last")
        return response(environ, start_response)


@pytest.fixture(scope="module")
def store():
    from moto.server import create_backend_app

    return Store(create_backend_app("s3"))


@pytest.fixture(scope="module")
def s3_endpoint(store):
    from werkzeug.serving import make_server

    server = make_server("127.0.0.1", 0, store, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()


@pytest.fixture
def night(s3_bucket, store, month, tmp_path):
    def run(day, named="days"):
        if day is not None:
            files.write_bytes(locate(f"{s3_bucket}/days/{day}.parquet"), month[day].to_parquet())
        places = [f"{s3_bucket}/{named}", "--state", f"{s3_bucket}/state", "--output", tmp_path]
        return command("identify", *places, "--method", "algebraic", "--engine", "local")

    assert run(0).code == 0
    yield run
    store.failing.clear()


def test_a_time_of_another_precision_is_no_change(night, s3_bucket):
    for result in (night(1, named="days/1.parquet"), night(2)):
        assert "Reading 1 new file" in result.err
        assert "read again" not in result.err


def test_a_refusal_is_named_and_costs_no_rebuild(night, store, s3_bucket, month):
    files.write_bytes(locate(f"{s3_bucket}/days/1.parquet"), month[1].to_parquet())
    for status, path, advice in [
        (503, "moments.npz", "Try again later"),
        (503, r"days/1\.parquet", "Try again later"),
        (403, "edges-", "Check the credentials"),
        (403, r"days/1\.parquet", "Check the credentials"),
        (403, "days", "Check the credentials"),
    ]:
        store.failing[path] = status
        result = night(None)
        assert result.code == 2, (status, path)
        assert advice in result.err
        assert "rebuild" not in result.err
        store.failing.clear()
    assert "Reading 1 new file" in night(None).err


@pytest.mark.parametrize(("status", "advice"), [(403, "credentials"), (503, "Try again later")])
@pytest.mark.slow
def test_a_refusal_in_a_task_is_named_too(spark, store, s3_bucket, status, advice, monkeypatch):
    monkeypatch.setitem(store.failing, r"scratch/0", status)
    words = ["--samples", "9", "--output", f"{s3_bucket}/rows", "--engine", "spark"]
    result = command("simulate", *words)
    assert (result.code, result.err.count(advice)) == (2, 1)
