"""Cohorts whose people differ, with the truth of each."""

import numpy as np
import pandas as pd

from tests.helpers import PAPER


def cohort(people=24, samples=200, spread=0.1, seed=0, shift=0.0, stay=0.95):
    """`shift` is added to mode 0's c, and `stay` is the chance of keeping a mode; one or each's."""
    rng = np.random.default_rng(seed)
    c = PAPER[:, 1] + spread * rng.normal(size=(people, 2))
    c[:, 0] += shift
    u, x = rng.normal(size=(people, samples)), np.zeros((people, samples))
    mode, everyone = rng.integers(0, 2, people), np.arange(people)
    for k in range(1, samples):
        mode = np.where(rng.random(people) < stay, mode, 1 - mode)
        x[:, k] = PAPER[mode, 0] * x[:, k - 1] + c[everyone, mode] * u[:, k - 1]
        x[:, k] += 0.2**0.5 * rng.normal(size=people)
    y = x + 0.1**0.5 * rng.normal(size=x.shape)
    places = {"subject": everyone.repeat(samples), "time": np.tile(np.arange(samples), people)}
    return pd.DataFrame(places | {"y": y.ravel(), "u": u.ravel()}), c


def each(model, column):
    """(subjects, modes)."""
    return model.subjects[column].to_numpy().reshape(-1, len(model.modes))


def assert_same_people(one, other, tolerance=1e-6):
    these, those = (
        model.subjects.select_dtypes(include=["number", "bool"]) for model in (one, other)
    )
    pd.testing.assert_frame_equal(these, those, rtol=tolerance, atol=tolerance)
    assert list(one.subjects["subject"]) == list(other.subjects["subject"])
