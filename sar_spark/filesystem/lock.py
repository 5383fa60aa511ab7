"""Lets one run at a time use a folder. A run that is killed leaves no lasting lock."""

from __future__ import annotations

import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Protocol

from sar_spark.errors import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.names import LEASE_FOLDER, LOCK_FILE

EXPIRY = 300.0  # seconds without a heartbeat after which a lease is void
HEARTBEATS = 10  # in one expiry
ATTEMPTS = 3


class Lock(Protocol):
    """A lock that this run holds: the kernel's on a local disk, and elsewhere a lease."""

    def check(self) -> None:
        """Raises InputError unless the lock is still held. Call it just before a commit."""

    def close(self) -> None: ...


@contextmanager
def exclusive(folder: Location, expiry: float = EXPIRY) -> Iterator[Lock]:
    """Holds the folder, making it if need be. Raises InputError if another run holds it."""
    files.make_folder(folder)
    with files.explained("lock", folder):
        lock = _kernel_lock(folder) or _Lease(folder, expiry)
    with closing(lock):
        yield lock


def _lost(folder: Location) -> InputError:
    return InputError(
        f"This run lost its lock on {folder}, so another may have changed it. Run it again."
    )


def _kernel_lock(folder: Location) -> Lock | None:
    """Takes an flock on the folder, or returns None where the file system has none."""
    if not folder.is_local or os.name != "posix":
        return None
    import fcntl

    descriptor = os.open((folder / LOCK_FILE).path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise InputError(f"Another run is using {folder}. Wait until it ends.") from None
        return None
    return _KernelLock(folder, descriptor)


class _KernelLock:
    """An flock, which ends with its process. The file stays: removing it would let two runs in."""

    def __init__(self, folder: Location, descriptor: int) -> None:
        self._folder, self._descriptor = folder, descriptor

    def check(self) -> None:
        with suppress(FileNotFoundError):
            if os.path.samestat(
                os.fstat(self._descriptor), os.stat((self._folder / LOCK_FILE).path)
            ):
                return
        raise _lost(self._folder)

    def close(self) -> None:
        os.close(self._descriptor)


class _Lease:
    """A lock that is a file of this run's own, rewritten as a heartbeat.

    Each run writes its file and then looks for others, so of two runs at least one sees the other.
    That needs no atomic create, only listings that show finished writes.
    """

    def __init__(self, folder: Location, expiry: float) -> None:
        self._folder, self._expiry = folder, expiry
        self._file = folder / LEASE_FOLDER / uuid.uuid4().hex
        self._renewing = threading.Lock()
        self._closed = threading.Event()
        self._acquire()
        self._heart = threading.Thread(target=self._beat, name="sar-spark-lease", daemon=True)
        self._heart.start()

    def _acquire(self) -> None:
        files.make_folder(self._file.parent)
        for attempt in range(ATTEMPTS):
            # Two runs that start together both withdraw; a random wait lets one of them win.
            time.sleep(random.uniform(0, 0.25 * attempt))
            self._renewed = time.time()
            self._write()
            other = self._other_live_lease()
            if other is None:
                return
            files.remove(self._file)
        raise InputError(
            f"Another run is using {self._folder}. Wait until it ends. If it was killed, its lock "
            f"lapses within {self._expiry:g} s, or at once if you remove {other}."
        )

    def _write(self) -> None:
        files.overwrite(self._file, f"process {os.getpid()} on {socket.gethostname()}\n".encode())

    def _other_live_lease(self) -> Location | None:
        """Returns another run's live lease, if any, and removes those that have expired.

        Ages go by the file system's clock, since those of two machines may differ.
        """
        leases = self._file.parent
        written = {entry.base_name: entry.mtime_ns / 1e9 for entry in files.listing(leases)}
        now = written.pop(self._file.name, None)
        if now is None:
            raise OSError("the file system does not list a file that was just written")
        for name, then in written.items():
            if now - then <= self._expiry:
                return leases / name
            files.remove(leases / name)
        return None

    def _beat(self) -> None:
        while not self._closed.wait(self._expiry / HEARTBEATS):
            with suppress(InputError):  # a passing fault is retried; a lapse shows in check()
                self.check()

    def check(self) -> None:
        with self._renewing, files.explained("renew the lock on", self._folder):
            started = time.time()
            if self._has_lapsed() or not files.exists(self._file):
                raise _lost(self._folder)
            self._write()
            if self._has_lapsed():  # the write itself stalled, and a rival may have come in
                raise _lost(self._folder)
            self._renewed = started

    def _has_lapsed(self) -> bool:
        # Sooner than rivals would say so: file times can be as coarse as a second.
        return time.time() - self._renewed > 0.8 * self._expiry

    def close(self) -> None:
        self._closed.set()
        self._heart.join()
        with suppress(InputError):  # left behind, it lapses
            files.remove(self._file)
