"""Forecasts of real recordings at several horizons, beside a regression for each horizon.

Both are fitted on the early part of each subject's rows. They forecast from the same origins in the
late part, with the inputs known.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks.accuracy.likelihood import DATA
from benchmarks.accuracy.recordings import first_three_quarters
from sar_spark.model.arrays import Floats, Integers
from sar_spark.outputs.model import Model

ORIGINS, HISTORY, HARMONICS = 1200, 300, 3


@dataclass(frozen=True)
class Recording:
    name: str
    file: str
    y: str
    inputs: tuple[str, ...]
    subject: str
    time: str
    period: str
    lags: int
    horizons: tuple[int, ...]

    @property
    def columns(self) -> dict[str, Any]:
        inputs = {"u": list(self.inputs)} if self.inputs else {}
        return {"y": self.y, **inputs, "subject": self.subject, "time": self.time}

    @cached_property
    def rows(self) -> pd.DataFrame:
        """On a whole grid, with `early` for the part that is fitted."""
        rows = pd.read_csv(DATA / self.file)
        rows[self.time] = pd.to_datetime(rows[self.time], format="mixed")
        by_split = "split" in rows
        early = rows["split"] == "train" if by_split else first_three_quarters(rows, self.subject)
        wanted = rows.assign(early=early).set_index(self.time)
        parts = {
            label: own[[self.y, *self.inputs, "early"]].asfreq(self.period)
            for label, own in wanted.groupby(self.subject)
        }
        rows = pd.concat(parts, names=[self.subject]).reset_index()
        return rows.assign(early=rows["early"].astype(float).ffill() == 1)

    @property
    def early(self) -> pd.DataFrame:
        return self.rows[self.rows["early"]].drop(columns="early")

    def _shifted(self, name: str, lag: int) -> Floats:
        return self.rows.groupby(self.subject)[name].shift(lag).to_numpy(float)

    def _regressors(self, horizon: int) -> Floats:
        rows = self.rows
        phase = (rows[self.time] - pd.Timestamp(0)) / pd.Timedelta("1D") * 2 * np.pi
        columns = [self._shifted(self.y, lag) for lag in range(self.lags)]
        columns += [
            self._shifted(u, lag) for u in self.inputs for lag in range(-horizon, self.lags)
        ]
        columns += [f(n * phase) for n in range(1, HARMONICS + 1) for f in (np.cos, np.sin)]
        return np.column_stack([*columns, pd.get_dummies(rows[self.subject]).to_numpy(float)])

    @cached_property
    def origins(self) -> Integers:
        ahead = [self._shifted(self.y, -horizon) for horizon in self.horizons]
        is_whole = np.isfinite(np.column_stack([self._regressors(self.horizons[-1]), *ahead]))
        late = np.flatnonzero(is_whole.all(axis=1) & ~self.rows["early"])
        return np.sort(np.random.default_rng(0).choice(late, ORIGINS, replace=False))

    @cached_property
    def linear(self) -> Floats:
        """The rival's RMSE at each horizon."""
        found = []
        for horizon in self.horizons:
            regressors, y = self._regressors(horizon), self._shifted(self.y, -horizon)
            fitted = np.isfinite(y + regressors.sum(axis=1)) & (
                self._shifted("early", -horizon) == 1
            )
            weights = np.linalg.lstsq(regressors[fitted], y[fitted], rcond=None)[0]
            found.append(np.sqrt(np.mean((y - regressors @ weights)[self.origins] ** 2)))
        return np.array(found)

    def rmse(self, model: Model) -> Floats:
        """The model's, through `forecast`, with a series for each origin."""
        steps, rows = self.horizons[-1], self.rows
        offsets = np.arange(-HISTORY, steps + 1)
        places = (self.origins[:, None] + offsets).clip(0).ravel()
        known = rows.iloc[places].assign(origin=self.origins.repeat(len(offsets)))
        known[self.y] = known[self.y].where(np.tile(offsets <= 0, len(self.origins)))
        subjects = rows[self.subject].to_numpy()
        known = known[subjects[places] == subjects[known["origin"]]]
        table = sar_spark.forecast(model, known, steps=steps, series="origin", engine="local")
        ahead = table.pivot(index="origin", columns="step", values="mean").reindex(self.origins)
        errors = [self._shifted(self.y, -h)[self.origins] - ahead[h] for h in self.horizons]
        return np.sqrt(np.nanmean(np.square(errors), axis=1))


_FITBIT = "fitabase/steps_hr_minute.csv.gz", "fitabase/hourlySteps_merged.csv"
HEART = Recording("Heart rate", _FITBIT[0], "hr", ("steps",), "id", "time", "1min", 30, (1, 10, 30))
GLUCOSE = Recording(
    *("Glucose", "glucose.csv.gz", "glucose", ("carbs", "bolus"), "subject", "clock", "5min"),
    *(48, (6, 12, 24)),
)
HOURLY = Recording(
    "Hourly steps", _FITBIT[1], "StepTotal", (), "Id", "ActivityHour", "1h", 48, (1, 6, 24)
)
