import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem import files, lock
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.lock import exclusive
from sar_spark.filesystem.resolve import locate

HOLDER = """
import sys
from sar_spark.filesystem.lock import exclusive
from sar_spark.filesystem.resolve import locate
with exclusive(locate(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def leased(tmp_path):
    """`tmp_path` as a file system that has no flock."""
    return Location(fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem()), "state")


def test_a_second_holder_is_refused_until_the_first_is_done(root):
    with exclusive(root / "state") as first:
        with pytest.raises(InputError, match="Another run is using"), exclusive(root / "state"):
            pass
        first.check()
    with exclusive(root / "state") as second:
        second.check()


def test_a_holder_notices_that_its_lock_was_removed(root):
    with exclusive(root / "state") as held:
        files.remove(root / "state")
        with pytest.raises(InputError, match="lost its lock"):
            held.check()


def test_a_killed_holder_frees_a_local_folder(tmp_path):
    command = [sys.executable, "-c", HOLDER, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="Another run"), exclusive(locate(tmp_path)):
            pass
        holder.kill()
    with exclusive(locate(tmp_path)) as held:
        held.check()


def test_a_silent_holder_is_succeeded_and_knows_it(leased, monkeypatch):
    monkeypatch.setattr(lock._Lease, "_beat", lambda self: None)
    with exclusive(leased) as silent:
        time.sleep(0.1)
        with exclusive(leased, expiry=0.05), pytest.raises(InputError, match="lost its lock"):
            silent.check()


def test_a_holder_that_slept_past_the_expiry_gives_up(leased, monkeypatch):
    with exclusive(leased) as held:
        later = time.time() + lock.EXPIRY
        monkeypatch.setattr(time, "time", lambda: later)
        with pytest.raises(InputError, match="lost its lock"):
            held.check()


def test_the_heartbeat_renews_the_lease(leased, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEATS", lock.EXPIRY / 0.02)
    with exclusive(leased):
        (first,) = files.listing(leased / lock.LEASE_FOLDER)
        for _ in range(1000):
            time.sleep(0.02)
            (latest,) = files.listing(leased / lock.LEASE_FOLDER)
            if latest.mtime_ns > first.mtime_ns:
                break
    assert latest.mtime_ns > first.mtime_ns


def test_runs_that_start_together_never_both_hold_a_lease(s3_bucket):
    folder, together = locate(f"{s3_bucket}/state"), threading.Barrier(3, timeout=60)

    def holds(_):
        together.wait()
        try:
            with exclusive(folder):
                together.wait()
                return True
        except InputError:
            together.wait()
            return False

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(holds, range(3))) <= 1
    assert files.children(folder / lock.LEASE_FOLDER) == []
