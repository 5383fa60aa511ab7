"""Data with a known answer, models made by hand, and a reader of pages."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pyarrow as pa

from sar_spark.outputs.model import as_model
from sar_spark.results.run import PastRun, RunRecord
from sar_spark.store.model_file import from_document

SCRIPT, FORMULA, SUM = HOSTILE = ("<script>alert(1)</script>", "$x_{$", "=1+1")
PEOPLE = [f"person-{letter}" for letter in "abcdefghijkl"]
WAKING_HOURS = range(8, 20)


def cohort_rows(people=PEOPLE, hours=24 * 14):
    """Hourly rows. Mode 0 is active in the waking hours, and mode 1 in the others."""
    random, frames = np.random.default_rng(0), []
    time = pd.date_range("2024-01-01", periods=hours, freq="60min")
    mode = np.where(time.hour.isin(WAKING_HOURS), 0, 1)
    for person in people:
        u, x = random.normal(size=hours), np.zeros(hours)
        for k in range(1, hours):
            a, c, level = [(0.6, 1.0, 4.0), (0.1, -0.5, 0.0)][mode[k]]
            x[k] = a * x[k - 1] + c * u[k - 1] + level + 0.1 * random.normal()
        y = x + 0.4 * random.normal(size=hours)
        columns = {"subject": person, "time": time, "y": y, "u": u, "x": x, "mode": mode}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def by_hand(*modes, **rest):
    document = {"format_version": 1, "modes": list(modes), **rest}
    return as_model(from_document(document, "the test's model"))


def history_of(model, runs):
    estimate = model.parameters
    wobble = np.random.default_rng(0).normal(0, 0.01, (runs, *estimate.coefficients.shape))
    return [
        PastRun(
            run=run + 1,
            time="2024-03-01T02:00:00+00:00",
            files_read=1,
            rows_read=1440,
            windows=1439 * (run + 1),
            rebuilt="person-a.csv has changed" if run == runs - 1 else None,
            verdict="ok",
            names=model.spec.coefficient_names,
            coefficients=(estimate.coefficients + wobble[run]).tolist(),
            noise_variance=model.noise.variance,
            largest_change=0.01 if run else None,
        )
        for run in range(runs)
    ]


def subjects_of(model, count):
    """The columns of `subjects.parquet` that the report reads."""
    modes, random = len(model.modes), np.random.default_rng(0)
    names = model.spec.coefficient_names
    names = ["share", *(f"gain_{name}" for name in model.inputs), *names[:20]]
    columns = {name: random.normal(size=count * modes) for name in names}
    return pa.table(
        {"mode": list(range(modes)) * count, "status": ["ok"] * count * modes, **columns}
    )


def largest_model():
    """Every bound reached at once: modes, lags, inputs, names, subjects, runs and notes."""
    random, inputs = np.random.default_rng(0), [f"{n}{'<W' * 100}" for n in range(6)]
    modes = [
        {
            "a": [0.9 - 0.25 * index, *random.normal(0, 0.002, 47)],
            "c": {name: random.normal(size=48).tolist() for name in inputs},
            "share": 1 / 8,
            "label": f"{index}{'M' * 200}",
        }
        for index in range(8)
    ]
    tried = {"modes": 8, "na": 48, "nc": 48, "log_score": -1234.5, "stderr": 0.1, "chosen": False}
    model = by_hand(
        *modes,
        transition=np.full((8, 8), 1 / 8).tolist(),
        settings={"y": "Y" * 300, "u": inputs},
        data={"rows": 4 * 10**7, "windows": 4 * 10**7, "subjects": 10_000},
        diagnostics={"spectrum": np.geomspace(1, 1e-9, 5000).tolist(), "selection": [tried] * 500},
    )
    model._attached.subjects = subjects_of(model, 10_000)
    model._attached.run = RunRecord(history=history_of(model, 400), notes=["n" * 100_000] * 50)
    return model


class Page(HTMLParser):
    """`texts` has the text directly inside each element, by its tag."""

    def __init__(self, markup):
        super().__init__()
        self.elements, self.texts, self.text = [], {}, ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.elements and self.elements[-1][0] != "style":
            self.text += data
            if data.strip():
                self.texts.setdefault(self.elements[-1][0], []).append(data.strip())

    @property
    def tags(self):
        return {tag for tag, _ in self.elements}
