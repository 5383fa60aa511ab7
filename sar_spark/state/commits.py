"""The state folder. A commit is one new file, so a run that is killed leaves the last one whole.

commit-000007.json   the manifest; the highest number counts
data-000007-…/       what it refers to, written before it and never changed
history.jsonl        a copy of the manifest's history, for people and scripts
"""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sar_spark.errors import InputError
from sar_spark.results.document import dumps, loads
from sar_spark.state.manifest import FORMAT_VERSION, Manifest
from sar_spark.storage import files
from sar_spark.storage.location import Location
from sar_spark.storage.lock import Lock

HISTORY = "history.jsonl"
_COMMIT = re.compile(r"commit-(\d{6,})\.json")
_DATA = re.compile(r"data-\d{6,}-[0-9a-f]{12}")


class DamagedStateError(InputError):
    pass


@contextmanager
def reading(state: Location) -> Iterator[None]:
    """Whatever is wrong with a stored file, say so and name the way out."""
    try:
        yield
    except DamagedStateError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        cause = f"{error} is absent" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DamagedStateError(
            f"The state in {state} cannot be read: {cause}. Restore it, or compute it anew from "
            "all the files with --rebuild-state."
        ) from error


def last_number(state: Location) -> int:
    found = (_COMMIT.fullmatch(entry.base_name) for entry in files.listing(state))
    return max((int(match[1]) for match in found if match), default=0)


def last_commit(state: Location) -> Manifest | None:
    if not (number := last_number(state)):
        return None
    file = state / _name(number)
    content = files.read_bytes(file)
    with reading(state):
        json.loads(content)
    # Outside `reading`: a newer format is no damage, and must not be overwritten.
    document = loads(content, str(file), FORMAT_VERSION)
    with reading(state):
        return Manifest.from_document(document)


@contextmanager
def draft(state: Location) -> Iterator[Location]:
    """A new data folder, which goes again unless a commit refers to it."""
    number = last_number(state) + 1
    folder = state / f"data-{number:06}-{uuid.uuid4().hex[:12]}"
    try:
        yield folder
    finally:
        with suppress(InputError):
            if last_number(state) < number:
                files.remove(folder)


def commit(state: Location, manifest: Manifest, lock: Lock) -> None:
    lock.check()
    files.write_bytes(state / _name(manifest.number), dumps(manifest.to_document()))


def tidy(state: Location, manifest: Manifest) -> None:
    """Finish what follows a commit. It may have been done before, in whole or in part."""
    lines = "".join(json.dumps(line) + "\n" for line in manifest.history).encode()
    if not files.exists(state / HISTORY) or files.read_bytes(state / HISTORY) != lines:
        files.write_bytes(state / HISTORY, lines)
    for child in files.children(state):
        is_ours = any(kind.fullmatch(child.name) for kind in (_COMMIT, _DATA, files.TEMPORARY))
        if is_ours and child.name not in (_name(manifest.number), manifest.folder):
            files.remove(child)


def _name(number: int) -> str:
    return f"commit-{number:06}.json"
