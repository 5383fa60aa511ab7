"""Standard units, in which the estimators work so that no result depends on the data's units."""

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Design
from sar_spark.model.spec import Spec


class Units(NamedTuple):
    """The centre and the scale of some variables. A standard value is (value − centre) / scale.

    Only an intercept can absorb a centre, so without one the centres are 0.
    """

    centre: Floats
    scale: Floats

    def of(self, chosen: int | np.ndarray) -> "Units":
        return Units(self.centre[chosen], self.scale[chosen])


class CoefficientMap(NamedTuple):
    """The affine map of a mode's coefficients: in the data's units = matrix @ standard + offset."""

    matrix: Floats  # (width, width)
    offset: Floats

    def to_data(self, coefficients: Floats) -> Floats:
        return coefficients @ self.matrix.T + self.offset

    def to_standard(self, coefficients: Floats) -> Floats:
        return np.linalg.solve(self.matrix, (coefficients - self.offset).T).T.astype(np.float64)


def coefficient_map(design: Design, output: Units, regressors: Units) -> CoefficientMap:
    """Return the map of the coefficients, from the units of y and of each regressor that varies."""
    varying, constant = design.varying, slice(design.varying.stop, None)
    ratios = np.full(len(design.regressors), output.scale)
    ratios[varying] /= regressors.scale
    matrix, offset = np.diag(ratios), np.zeros(len(ratios))
    matrix[constant, varying] = -ratios[varying] * regressors.centre
    offset[constant] = output.centre
    return CoefficientMap(matrix, offset)


def sharing_basis(spec: Spec, to_data: CoefficientMap) -> Floats:
    """Return an orthonormal basis (modes × width, free) that keeps the common coefficients equal.

    They are common in the data's units, where an intercept also holds the centres of the others.
    """
    common = [regressor.column in spec.common for regressor in spec.design.regressors]
    directions, _ = np.linalg.qr(to_data.matrix[common].T, mode="complete")
    shared, own = np.split(directions, [sum(common)], axis=1)
    together = np.tile(shared, (spec.modes, 1)) / np.sqrt(spec.modes)
    return np.hstack([together, np.kron(np.eye(spec.modes), own)])
