"""A simulated trial of minute steps, where a message drawn by lot makes a walk likelier to start.

It shares no code with the package, and its true effect comes from the chain's own recursion.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

# In the order rest, walk: the share of zeros, and the mean and deviation of the other minutes.
ZEROS, MEANS, DEVIATIONS = np.array([[0.83, 0.02], [20.0, 95.0], [5.0, 15.0]])
STARTS, STAYS = 0.012, 0.88
RIGHT_MODEL = {
    **{"y": "steps", "u": "message", "subject": "subject", "time": "time"},
    **{"family": "hurdle", "na": 0, "intercept": True, "switch_by": "message:1"},
}
UNDRIVEN = {name: value for name, value in RIGHT_MODEL.items() if name != "switch_by"}


@dataclass(frozen=True)
class Trial:
    prompted: float = 0.3  # the probability that a walk starts in the minute after a message
    people: int = 10
    minutes: int = 4320
    spread: float = 0.0  # people's `prompted` lie evenly within so much of it

    def rows(self, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        prompted = self.prompted + self.spread * rng.uniform(-1, 1, self.people)
        message, shape = self._messages(rng), (self.minutes, self.people)
        walking, uniform = np.zeros(shape, int), rng.random(shape)
        walking[0] = uniform[0] < STARTS / (STARTS + 1 - STAYS)
        for k in range(1, self.minutes):
            starts = np.where(message[k - 1], prompted, STARTS)
            walking[k] = uniform[k] < np.where(walking[k - 1], STAYS, starts)
        steps = np.maximum(rng.normal(MEANS[walking], DEVIATIONS[walking]).round(), 1)
        steps *= rng.random(shape) >= ZEROS[walking]
        subject, time = np.indices(shape[::-1]).reshape(2, -1)
        columns = {"steps": steps.T.ravel(), "message": message.T.ravel()}
        return pd.DataFrame({"subject": subject, "time": time, **columns})

    def effect(self, horizon: int) -> np.ndarray:
        """The mean effect of one message over all minutes, with the others as they fall."""
        hours = Trial(people=2000, minutes=240 + horizon)
        starts = np.where(hours._messages(np.random.default_rng(0)), self.prompted, STARTS)
        walks = np.zeros(starts.shape)
        for k in range(1, len(walks)):
            walks[k] = walks[k - 1] * STAYS + (1 - walks[k - 1]) * starts[k - 1]
        moments = np.arange(120, 240)
        more, curve = (1 - walks[moments]) * (self.prompted - STARTS), [0.0]
        for lag in range(1, horizon + 1):
            curve.append(more.mean())
            more = more * (STAYS - starts[moments + lag])
        return np.array(curve) * np.diff(MEANS * (1 - ZEROS))

    def _messages(self, rng: np.random.Generator) -> np.ndarray:
        on_the_hour = np.arange(self.minutes)[:, None] % 60 == 0
        return (on_the_hour & (rng.random((self.minutes, self.people)) < 0.5)).astype(int)
