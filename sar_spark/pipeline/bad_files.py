"""Handles files that cannot be read: names them all at once, or goes on without them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.io.archives import NoFileLeftError
from sar_spark.io.request import Request
from sar_spark.io.skipped import SkippedFiles

Result = TypeVar("Result")
Faults = Mapping[str, InputError]

# If so many files in a row cannot even be opened, the options are likelier at fault than they are.
_MOST_UNOPENED = 200


class _FoundBadFilesError(Exception):
    """A run has found bad files, and must start over without them or stop."""


@dataclass
class BadFiles:
    """The files found unreadable so far. `may_skip` is the option --skip-bad-files."""

    may_skip: bool
    faults: dict[str, InputError] = field(default_factory=dict)  # by URI

    def left_out_of(self, request: Request) -> Request:
        """Return the request with these files left out."""
        return replace(request, bad_files=frozenset(self.faults))

    def add(self, faults: Faults) -> None:
        """Record the faults that a run found in looking at every file, and end it if any."""
        if faults:
            self.faults |= faults
            raise _FoundBadFilesError

    def run_without(self, run: Callable[[], Result], audit: Callable[[], Faults]) -> Result:
        """Return the result of `run`, which starts over without each bad file if that is allowed.

        Once one has shown itself, `audit` looks for the others. Both must leave out the files that
        are known to be bad.
        """
        while True:
            others_are_sound = True
            try:
                return run()
            except _FoundBadFilesError:
                pass
            except NoFileLeftError:
                if not self.faults:
                    raise
                others_are_sound = False
            except InputError as error:
                if not error.file or error.file in self.faults:
                    self.warn()
                    raise
                self.faults[error.file] = error
                others_are_sound = self._find_others(audit)
            if not (self.may_skip and others_are_sound):
                raise self._all_at_once(others_are_sound)

    def warn(self) -> None:
        for uri, error in sorted(self.faults.items()):
            log.warning("Skipped: %s", error if uri in str(error) else f"{uri}: {error}")

    @property
    def notes(self) -> list[str]:
        return SkippedFiles.of("not readable", sorted(self.faults))

    def _find_others(self, audit: Callable[[], Faults]) -> bool:
        """Record all the other bad files, and return whether any file is sound."""
        for _ in range(_MOST_UNOPENED):
            try:
                self.faults |= audit()
            except NoFileLeftError:
                return False
            except InputError as error:
                if error.file and error.file not in self.faults:
                    self.faults[error.file] = error
                    continue
            return True
        return False

    def _all_at_once(self, others_are_sound: bool) -> InputError:
        """Return one error that names every bad file, grouped by cause."""
        way_on = " --skip-bad-files goes on without {}." * others_are_sound
        if len(self.faults) == 1:
            (error,) = self.faults.values()
            error.args = (f"{error}{way_on.format('this file')}",)
            return error
        by_cause: dict[str, list[str]] = {}
        for uri, error in sorted(self.faults.items()):
            by_cause.setdefault(str(error).replace(uri, ""), []).append(uri)
        lines = [f"{len(self.faults):,} files cannot be read.{way_on.format('them')}"]
        for first, *others in by_cause.values():
            lines.append(f"- {self.faults[first]}")
            lines += [f"  The same holds for {', '.join(others)}."] * bool(others)
        return InputError("\n".join(lines))
