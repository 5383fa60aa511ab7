"""Runs passes over any split of the rows without a JVM, and says what they should give."""

import pickle
from collections import defaultdict
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import strategies as st

from sar_spark.engine.local import LocalEngine
from sar_spark.io.request import Layout, Source
from sar_spark.series.rows import Rows, TimeAxis

LAYOUT = Layout("y", ("u",), ("time",), ("subject",), True, (False,), None, TimeAxis("index"))


class TaskEngine(LocalEngine):
    """As on a cluster, tasks share nothing and their messages are pickled."""

    cores = 3

    def stream(self, flow):
        outboxes = self._read(flow.input)
        for stage in flow.stages:
            inboxes = defaultdict(list)
            for task, outbox in enumerate(outboxes + self._read(stage.joined)):
                for key, payload in outbox:
                    inboxes[task % stage.keys if key is None else key].append(payload)
            assert all(0 <= key < stage.keys for key in inboxes)
            outboxes = [self._sent(stage.apply(iter(inboxes[key]))) for key in sorted(inboxes)]
        return (payload for outbox in outboxes for _, payload in outbox)

    def _read(self, source):
        return [self._sent(source.apply(task())) for task in source.tasks] if source else []

    def _sent(self, messages):
        return [pickle.loads(pickle.dumps(message)) for message in messages]


def source_of(partitions, batch_rows):
    def batches(frame):
        for first in range(0, len(frame), batch_rows):
            part = frame[first : first + batch_rows]
            codes, labels = pd.factorize(part["subject"])
            values = np.ascontiguousarray(part[["y", "u"]].to_numpy().T)
            yield Rows(pa.array(list(labels)), codes.astype("i4"), part["time"].to_numpy(), values)

    tasks = [partial(batches, frame) for frame in partitions]
    return Source(LAYOUT, lambda cores: tasks, [], list, 0)


@st.composite
def frames(draw, longest=150):
    """A few subjects, with gaps of any length, missing values and runs of zeros."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    gaps, holes = draw(st.sampled_from([0, 0.03, 0.3])), draw(st.sampled_from([0, 0.05]))
    parts = []
    for subject in ["a", "007", "7"][: draw(st.integers(1, 3))]:
        count = rng.integers(1, longest)
        steps = np.where(rng.random(count) < gaps, rng.choice([2, 3, 17, 40], count), 1)
        y, u = rng.normal(size=(2, count))
        y[np.repeat(rng.random(count) < 0.3, rng.integers(1, 12, count))[:count]] = 0
        y[rng.random(count) < holes], u[rng.random(count) < holes] = np.nan, np.inf
        time = rng.choice([-60, 0, 2**16 - 50]) + np.cumsum(steps)
        parts.append(pd.DataFrame({"subject": subject, "time": time, "y": y, "u": u}))
    return pd.concat(parts, ignore_index=True)


@st.composite
def splits(draw, frame):
    """The rows in some order, cut into partitions that may be empty or hold one row."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    order = draw(st.sampled_from(["sorted", "pieces", "by time", "reversed", "random"]))
    if order == "pieces":
        pieces = np.split(np.arange(len(frame)), np.sort(rng.integers(0, len(frame), 8)))
        frame = frame.iloc[np.concatenate([pieces[n] for n in rng.permutation(len(pieces))])]
    elif order == "by time":
        frame = frame.sort_values("time")
    elif order != "sorted":
        frame = frame[::-1] if order == "reversed" else frame.sample(frac=1, random_state=rng)
    cuts = rng.integers(0, len(frame) + 1, draw(st.integers(0, 5)))
    cuts = np.sort(np.r_[0, cuts, cuts[:1], np.minimum(cuts[:1] + 1, len(frame)), len(frame)])
    return [frame[low:high] for low, high in pairwise(cuts)]


def on_grid(frame, non_wear=None, epoch=None, summed=False):
    """Each subject's (y, u) at every step, with NaN for what is absent, by pandas alone."""
    series = []
    for _, rows in frame.drop_duplicates().groupby("subject"):
        rows = rows.set_index("time")[["y", "u"]].replace(np.inf, np.nan)
        rows = rows.reindex(range(rows.index.min(), rows.index.max() + 1))
        if non_wear:
            zero = rows["y"] == 0
            rows.loc[zero & (zero.groupby((~zero).cumsum()).transform("sum") >= non_wear), "y"] = (
                None
            )
        if epoch:
            epochs = rows.groupby(rows.index // epoch)
            y = epochs["y"].sum(min_count=epoch) if summed else epochs["y"].mean()
            rows = pd.DataFrame({"y": y, "u": epochs["u"].mean()})
        series.append(rows.to_numpy().T)
    return series
