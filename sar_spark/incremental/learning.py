"""What a state keeps of the likelihood over all its rows: the sums at the last maximum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sar_spark.filesystem.files import exists
from sar_spark.filesystem.location import Location
from sar_spark.incremental.blocks import Block, EdgeFile
from sar_spark.incremental.contents import read_arrays, write_arrays
from sar_spark.likelihood.filters.filtering import Sums
from sar_spark.likelihood.fitting.conclusion import SwitchCounts
from sar_spark.likelihood.fitting.finish import PassSums
from sar_spark.likelihood.fitting.resuming import Summed
from sar_spark.likelihood.likelihood import Settings
from sar_spark.likelihood.stored import LAYOUT, frame_from, frame_values
from sar_spark.model.clusters import SubjectScores
from sar_spark.model.design import Structure

SUMS = "likelihood.npz"
_PARTS = "log_density", "squared_error", "gradient", "outer", "counts", "exposure", "switches"


class Learned(NamedTuple):
    summed: Summed
    windows: int  # that the state had when files were last added to the sums
    pending: Block = Block()  # the rows that have come since
    pending_files: Sequence[int] = ()  # format 2 kept only the numbers of their files


def pending_folder(data: Location) -> str:
    """From the state's own folder."""
    return f"{data.name}/pending"


def write_learned(data: Location, learned: Learned) -> None:
    likelihood, point, total = learned.summed
    subjects = total.sums.subjects
    arrays: dict[str, Any] = {
        "layout": LAYOUT,
        "frame": frame_values(likelihood),
        "point": point,
        **{name: getattr(total.sums, name) for name in _PARTS},
        "subject_keys": subjects.keys,
        "subject_windows": subjects.windows,
        "subject_scores": subjects.scores,
        "folded": subjects.folded,
        "summed_windows": total.counted.windows,
        "given_switches": total.counted.switches,
        "windows": learned.windows,
        "pending_names": np.array([file.name for file in learned.pending.files], np.str_),
        "pending_rows": np.array([file.rows for file in learned.pending.files], np.int64),
    }
    write_arrays(data, SUMS, arrays)


def read_learned(
    data: Location, structure: Structure, settings: Settings, known: bool
) -> Learned | None:
    """None if the run that wrote the folder kept no sums in this form."""
    if not exists(data / SUMS):
        return None
    arrays = read_arrays(data, SUMS)
    if arrays["layout"] != LAYOUT:
        return None
    keys, windows, scores = (arrays[f"subject_{name}"] for name in ("keys", "windows", "scores"))
    sums = Sums(**{name: arrays[name] for name in _PARTS})
    sums.subjects = SubjectScores(keys, windows, scores, bool(arrays["folded"]))
    total = PassSums(sums, SwitchCounts(int(arrays["summed_windows"]), arrays["given_switches"]))
    summed = Summed(frame_from(arrays["frame"], structure, settings, known), arrays["point"], total)
    kept = zip(arrays.get("pending_names", ()), arrays.get("pending_rows", ()), strict=True)
    files = tuple(EdgeFile(str(name), int(rows)) for name, rows in kept)
    pending = Block(folder=pending_folder(data), files=files)
    return Learned(summed, int(arrays["windows"]), pending, list(arrays.get("pending", ())))
