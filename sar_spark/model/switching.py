"""The kinds of switching: what decides which mode follows which.

Under the driven kinds, P(mode[k] = j | mode[k-1] = i) ∝ exp(weights[i, j] · (1, drivers[k])).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Regressor

Source = tuple[int, int]  # a column and a lag


class Steepness(NamedTuple):
    """The scale of a logistic term, in logits per standard deviation of a whitened variable."""

    unit: float  # of a parameter, which the search moves by about 1 at a step
    prior: float  # the standard deviation of a weak normal prior


GRADUAL = Steepness(1.0, 10.0)
SHARP = Steepness(10.0, 300.0)


@dataclass(frozen=True)
class Switching:
    """What all kinds have. The defaults are those of a constant transition matrix."""

    assumption: ClassVar[str]  # ends the sentence "The method assumes ..."
    is_hidden: ClassVar[bool] = True
    is_driven: ClassVar[bool] = False

    def drivers(self, regressors: Sequence[Regressor]) -> tuple[Regressor, ...]:
        """Return the variables that the switching follows, given a mode's varying regressors."""
        return ()

    def origins(self, modes: int) -> int:
        """Return how many rows of the weights differ from each other."""
        return 0


@dataclass(frozen=True)
class Markov(Switching):
    """The modes are hidden, and follow a constant transition matrix."""

    assumption = "Markov switching"


@dataclass(frozen=True)
class Known(Switching):
    """The data say which mode is active at each sample."""

    labels: tuple[str, ...]

    assumption = "the given modes"
    is_hidden = False


@dataclass(frozen=True)
class Driven(Switching):
    """The odds of leaving each mode for each other follow some columns."""

    sources: tuple[Source, ...] = ()

    assumption = "driven switching"
    is_driven = True
    steepness: ClassVar[Steepness] = GRADUAL

    def drivers(self, regressors: Sequence[Regressor]) -> tuple[Regressor, ...]:
        return tuple(Regressor("driver", *source) for source in dict.fromkeys(self.sources))

    def origins(self, modes: int) -> int:
        return modes

    def contrasts(self, modes: int) -> Floats:
        """Return the orthogonal directions (modes, modes, free) in which the weights can move.

        Each row's weights are relative to those of staying, which are 0.
        """
        leaving = np.eye(modes * modes)[:, ~np.eye(modes, dtype=bool).ravel()]
        return leaving.reshape(modes, modes, modes * (modes - 1))

    def normalised(self, weights: Floats) -> Floats:
        """Return weights of the same probabilities, from which `contrasts` loses nothing."""
        return weights - weights.diagonal().T[:, None]

    def first_weights(self, weights: Floats, initial: Floats | None) -> Floats:
        """Return the weights (modes, 1 + drivers) that draw the mode where none came before."""
        first = np.zeros(weights.shape[1:])
        first[:, 0] = 0.0 if initial is None else np.log(np.maximum(initial, 1e-300))
        return first


@dataclass(frozen=True)
class ByState(Driven):
    """A piecewise affine model: the regressors choose the mode, and the last mode has no say."""

    assumption = "modes that the state chooses"
    steepness = SHARP

    def drivers(self, regressors: Sequence[Regressor]) -> tuple[Regressor, ...]:
        own = [(regressor.column, regressor.lag) for regressor in regressors]
        return Driven((*own, *self.sources)).drivers(regressors)

    def origins(self, modes: int) -> int:
        return 1

    def contrasts(self, modes: int) -> Floats:
        """Return Helmert's contrasts: all rows are the same, and add to 0 over the modes."""
        return np.tile(helmert(modes), (modes, 1, 1))

    def normalised(self, weights: Floats) -> Floats:
        return weights

    def first_weights(self, weights: Floats, initial: Floats | None) -> Floats:
        return weights[0]


def helmert(modes: int) -> Floats:
    """Return orthonormal directions (modes, modes − 1), each of which adds to 0 over the modes."""
    steps = np.triu(np.ones((modes, modes - 1)))
    steps -= np.eye(modes, modes - 1, -1) * np.arange(1, modes)
    return steps / np.linalg.norm(steps, axis=0)
