"""The state folder. A commit is one new file, so a run that is killed leaves the last one whole.

commit-000007.json   the manifest; the highest number counts
data-000007-…/       its totals and results
block-000003-…/      the edges of a block of time, which later commits may share
history.jsonl        a copy of the manifest's history, for people and scripts

A folder is written before the first commit that refers to it, and never changed.
"""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Literal

from sar_spark.errors import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.faults import AccessError
from sar_spark.filesystem.guard import keep_unless_ours
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.lock import Lock
from sar_spark.filesystem.names import COMMIT, FOLDER, HISTORY, is_state_name
from sar_spark.filesystem.permissions import EVERYONE, Access, Audience, Privacy, permissions_of
from sar_spark.store.model_file import dumps, loads, parse_json, plain
from sar_spark.store.records import write_record
from sar_spark.store.state_schema import FORMAT_VERSION, Manifest

_HISTORY_LINE = re.compile(rb'\{"run": \d+, "time": "[^"]*", "files_read": ')


class DamagedStateError(InputError):
    """A file of the state cannot be read. Only --rebuild-state goes on from that."""

    pass


@contextmanager
def reading(state: Location | str) -> Iterator[None]:
    """Turns whatever is wrong with a stored file into an error that names the way out."""
    try:
        yield
    except (DamagedStateError, AccessError):
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        cause = f"{error} is absent" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DamagedStateError(
            f"The state in {state} cannot be read: {cause}. Restore it, or compute it anew from "
            "all the files with --rebuild-state."
        ) from error


def last_number(state: Location) -> int:
    """Returns the number of the last commit, or 0 if there is none."""
    found = (COMMIT.fullmatch(entry.base_name) for entry in files.listing(state))
    return max((int(match[1]) for match in found if match), default=0)


def last_commit(state: Location) -> Manifest | None:
    """Reads the last commit's manifest, if there is one."""
    if not (number := last_number(state)):
        return None
    file = state / _name(number)
    content = files.read_bytes(file)
    with reading(state):
        parse_json(content, file.name)
    # Outside `reading`: a newer format is no damage, and must not be overwritten.
    document = loads(content, str(file), FORMAT_VERSION)
    with reading(state):
        return Manifest.from_document(document)


class Draft:
    """The folders of a commit that is yet to be made."""

    def __init__(self, state: Location, access: Access) -> None:
        self.state, self.number, self.access = state, last_number(state) + 1, access
        self.folders: list[Location] = []
        self.data = self.new_folder("data")

    def new_folder(self, kind: Literal["data", "block"]) -> Location:
        self.folders.append(self.state / f"{kind}-{self.number:06}-{uuid.uuid4().hex[:12]}")
        files.make_folder(self.folders[-1])
        files.restrict(self.folders[-1], self.access)
        return self.folders[-1]


@contextmanager
def draft(state: Location, access: Access) -> Iterator[Draft]:
    """Opens a draft. Its folders are removed at the end, unless a commit refers to them."""
    new = Draft(state, access)
    try:
        yield new
    finally:
        with suppress(InputError):
            if last_number(state) < new.number:
                for folder in new.folders:
                    files.remove(folder)


def discard_drafts(state: Location) -> None:
    """Removes what a killed run left, which the readers could take for data."""
    last = last_number(state)
    for child in files.children(state):
        if (match := FOLDER.fullmatch(child.name)) and int(match[1]) > last:
            files.remove(child)


def restrict_to(state: Location, audience: Audience) -> Access:
    """Closes the state to all but the audience, and returns the access for its new files."""
    last = state / _name(last_number(state))
    replaced = permissions_of(last)
    readers = replaced.audience if replaced else EVERYONE
    if readers & audience != readers:
        children = files.children(state)
        own = [child for child in children if is_state_name(child.name) and child != last]
        if len(own) + bool(replaced) == len(children):
            with suppress(OSError):  # it may be another user's, and its names tell nothing
                Access(audience).apply_alone(state)
        # The commit comes last, since it tells the next run that the rest is done.
        for place in (*own, last):
            files.restrict(place, Access(audience))
    return Access(audience, permissions_of(last))


def privacy_of(state: Location) -> Privacy:
    """Returns the privacy of all the inputs that the state has read, also of those now gone."""
    return Privacy.of([state / _name(last_number(state))])


def commit(
    state: Location,
    manifest: Manifest,
    lock: Lock,
    access: Access,
    folders: Sequence[Location] = (),
) -> None:
    """Writes the manifest, which makes it count. `folders` are those that are new with it."""
    for folder in folders:
        files.restrict(folder, access)
    lock.check()
    files.write_bytes(state / _name(manifest.number), dumps(manifest.to_document()), access)


def clean_up(state: Location, manifest: Manifest, access: Access) -> None:
    """Updates history.jsonl, and removes what the commit does not use. It is safe to repeat."""
    runs = (plain(write_record(run)) for run in manifest.history)
    lines = "".join(json.dumps(run) + "\n" for run in runs).encode()
    if not files.exists(state / HISTORY) or files.read_bytes(state / HISTORY) != lines:
        keep_unless_ours(state / HISTORY, _is_history)
        own = access._replace(replaced=permissions_of(state / HISTORY) or access.replaced)
        files.write_bytes(state / HISTORY, lines, own)
    in_use = {_name(manifest.number), manifest.folder}
    in_use |= {block.folder for block in manifest.timeline.blocks if block.folder}
    for child in files.children(state):
        is_ours = any(kind.fullmatch(child.name) for kind in (COMMIT, FOLDER, files.TEMPORARY))
        if is_ours and child.name not in in_use:
            files.remove(child)


def _is_history(file: Location) -> bool:
    return all(map(_HISTORY_LINE.match, files.read_bytes(file).splitlines()))


def _name(number: int) -> str:
    return f"commit-{number:06}.json"
