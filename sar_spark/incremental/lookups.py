"""Whether the stored totals still hold after a joined table of subjects has changed.

They do if it says the same of everyone whose rows were read. A new line for a new subject is free.
"""

from __future__ import annotations

import hashlib
import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.io.joins.lookups import Lookup
from sar_spark.report.phrases import counted
from sar_spark.series.labels import describe_label
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import TableFingerprint


def fingerprint_of(lookup: Lookup, labels: pa.StringArray, stats: ReadStats) -> TableFingerprint:
    """Hashes what the table says of these labels, but for those that it lacked when read."""
    places = lookup.places_of(partnered := _partnered(lookup, labels, stats))
    values = lookup.values[:, places].tolist()
    if lookup.levels is not None:  # their numbers follow the order of the table's lines
        values[-1] = [None if np.isnan(code) else lookup.levels[int(code)] for code in values[-1]]
    values += [lookup.zones.labels_of(partnered).to_pylist()] if lookup.zones else []
    return TableFingerprint(
        hashlib.sha256(json.dumps(values).encode()).hexdigest(), int(sum(places < 0))
    )


def reconcile(
    lookup: Lookup, labels: pa.StringArray, stats: ReadStats, stored: TableFingerprint | None
) -> bool:
    """Returns whether the totals still hold, and takes newly matched rows out of `unmatched`.

    `labels` and `stats` are those of the earlier nights. `stored` is None if the state has no
    fingerprint of the table.
    """
    now, shapes_rows = (
        fingerprint_of(lookup, labels, stats),
        bool(lookup.positions) or lookup.selects,
    )
    if stored is None:
        return not (shapes_rows or stats.counts["unmatched"] or now.lacking)
    if now.lacking > stored.lacking:
        raise _lines_lost(lookup, _partnered(lookup, labels, stats))
    unmatched_labels = _unmatched_labels(lookup, stats)
    enrolled = unmatched_labels.filter(
        pa.array(lookup.places_of(unmatched_labels) >= 0)
    ).to_pylist()
    if now != stored or (enrolled and shapes_rows):
        return False
    for label in enrolled:
        stats.counts["unmatched"] -= stats.unmatched_labels.pop((lookup.side, label))
    return True


def _unmatched_labels(lookup: Lookup, stats: ReadStats) -> pa.StringArray:
    return pa.array(
        [label for side, label in stats.unmatched_labels if side == lookup.side], pa.string()
    )


def _partnered(lookup: Lookup, labels: pa.StringArray, stats: ReadStats) -> pa.StringArray:
    return labels.filter(pc.invert(pc.is_in(labels, _unmatched_labels(lookup, stats)))).sort()


def _lines_lost(lookup: Lookup, labels: pa.StringArray) -> InputError:
    lost = labels.filter(pa.array(lookup.places_of(labels) < 0)).to_pylist()
    kept = ", or --where no longer keeps," * lookup.selects
    return InputError(
        f"The table of --join no longer has{kept} the line of {counted(len(lost), 'subject')} "
        f"whose rows were read, such as the {describe_label(lost[0])}. The state is unchanged. "
        "Put the whole table back or, if that is meant, add --rebuild-state."
    )
