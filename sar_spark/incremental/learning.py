"""What a state keeps of the likelihood over all its rows: the sums at the last maximum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sar_spark.filesystem.files import exists
from sar_spark.filesystem.location import Location
from sar_spark.incremental.contents import read_arrays, write_arrays
from sar_spark.likelihood.filters.filtering import Sums
from sar_spark.likelihood.fitting.estimate import SwitchCounts
from sar_spark.likelihood.fitting.full_data import FullDataSums, PassSums
from sar_spark.likelihood.stored import LAYOUT, likelihood_from, scaling_values
from sar_spark.model.clusters import SubjectScores
from sar_spark.model.spec import Spec
from sar_spark.store.migrations import upgrade_likelihood_sums
from sar_spark.store.records import read_record, write_record
from sar_spark.store.state_schema import Block, EdgeFile, LikelihoodSums

SUMS = "likelihood.npz"
_PARTS = "log_density", "squared_error", "gradient", "outer", "counts", "exposure", "switches"


class Learned(NamedTuple):
    """The likelihood's sums, and the rows that wait to be added to them."""

    summed: FullDataSums
    windows: int  # that the state had when files were last added to the sums
    pending: Block = Block()  # the rows that have come since
    pending_files: Sequence[int] = ()  # the numbers of the files of such rows that were not kept


def pending_folder(data: Location) -> str:
    """Returns the folder of the rows that wait, as a path within the state."""
    return f"{data.name}/pending"


def write_learned(data: Location, learned: Learned) -> None:
    """Writes likelihood.npz into a data folder."""
    likelihood, point, total = learned.summed
    subjects = total.sums.subjects
    stored = LikelihoodSums(
        layout=LAYOUT,
        frame=scaling_values(likelihood),
        point=point,
        **{name: getattr(total.sums, name) for name in _PARTS},
        subject_keys=subjects.keys,
        subject_windows=subjects.windows,
        subject_scores=subjects.scores,
        folded=subjects.folded,
        summed_windows=total.counted.windows,
        given_switches=total.counted.switches,
        windows=learned.windows,
        pending_names=np.array([file.name for file in learned.pending.files], np.str_),
        pending_rows=np.array([file.rows for file in learned.pending.files], np.int64),
        pending_inputs=np.array(learned.pending_files, np.int64),
    )
    write_arrays(data, SUMS, write_record(stored))


def read_learned(data: Location, spec: Spec) -> Learned | None:
    """Reads likelihood.npz. Returns None if the folder has none, or one of another layout."""
    if not exists(data / SUMS):
        return None
    arrays = read_arrays(data, SUMS)
    if arrays["layout"] != LAYOUT:
        return None
    stored = read_record(upgrade_likelihood_sums(arrays), LikelihoodSums)
    sums = Sums(**{name: getattr(stored, name) for name in _PARTS})
    sums.subjects = SubjectScores(
        stored.subject_keys, stored.subject_windows, stored.subject_scores, stored.folded
    )
    total = PassSums(sums, SwitchCounts(stored.summed_windows, stored.given_switches))
    summed = FullDataSums(likelihood_from(stored.frame, spec), stored.point, total)
    files = tuple(map(EdgeFile, stored.pending_names.tolist(), stored.pending_rows.tolist()))
    pending = Block(folder=pending_folder(data), files=files)
    return Learned(summed, stored.windows, pending, stored.pending_inputs.tolist())
