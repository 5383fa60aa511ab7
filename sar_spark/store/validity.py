"""What a stored model must hold to, since it may have been written by hand."""

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import MAX_LAGS, OUTPUT
from sar_spark.model.names import cycles_in
from sar_spark.results.model import ModelRecord
from sar_spark.results.modes import structure_of


def check_model(model: ModelRecord) -> None:
    """A ValueError says what is wrong."""
    _check_modes(model)
    _check_terms(model)
    _check_weights(model)
    if model.population and structure_of(model.population) != structure_of(model):
        raise ValueError("its population must have the same modes and terms")
    if any(not 0 <= found["mode"] < len(model.modes) for found in model.comparison or ()):
        raise ValueError("its comparison names a mode that it does not have")


def _check_modes(model: ModelRecord) -> None:
    count = len(model.modes)
    shapes = {(m.a.shape, *((k, c.shape) for k, c in m.c.items())) for m in model.modes}
    if len(shapes) != 1 or len({c.shape for c in model.modes[0].c.values()}) > 1:
        raise ValueError("it needs modes that all have the same inputs and numbers of lags")
    for mode in model.modes:
        if not all(
            lags.ndim == 1 and np.isfinite(lags).all() for lags in (mode.a, *mode.c.values())
        ):
            raise ValueError("a and each c must be lists of numbers")
        if (mode.process_variance or 0) < 0 or model.noise.variance < 0:
            raise ValueError("a variance is negative")
    transition = model.transition
    if transition is not None and not (
        transition.shape == (count, count)
        and (transition >= 0).all()
        and np.allclose(transition.sum(axis=1), 1, atol=1e-3)
    ):
        raise ValueError(f"transition must be {count} rows of {count} chances that sum to 1")


def _check_terms(model: ModelRecord) -> None:
    first = model.modes[0]
    for mode in model.modes:
        if [*mode.covariates, *mode.cycles] != [*first.covariates, *first.cycles]:
            raise ValueError("it needs modes that all have the same covariates and cycles")
        if not np.isfinite([*mode.covariates.values(), *mode.cycles.values()]).all():
            raise ValueError("each covariate and each wave of a cycle must have a number")
    cycles_in(list(first.cycles))
    for name, delay in first.delays.items():
        if name not in first.c or not (isinstance(delay, int) and 0 <= delay <= MAX_LAGS):
            raise ValueError(f"delays must give inputs a first lag from 0 to {MAX_LAGS}")
    if model.family.name == "hurdle" and model.noise.variance:
        raise ValueError("the family hurdle has no measurement noise")


def _check_weights(model: ModelRecord) -> None:
    structure, switching = structure_of(model), model.switching
    modes, design = structure.modes, structure.design
    shapes: dict[str, tuple[Floats | None, tuple[int, ...]]] = {}
    shapes["zero_weights"] = model.family.zero_weights, (modes, 1 + design.varying.stop)
    if switching:
        drivers = tuple((column, lag) for _, column, lag in design.drivers)
        if drivers != structure.drivers:
            raise ValueError(
                "the drivers must differ and, with by_state, begin with the regressors"
            )
        if (OUTPUT, 0) in drivers or max((lag for _, lag in drivers), default=0) > 2 * MAX_LAGS:
            raise ValueError("a driver's lag is too long, or the output has none")
        if model.modes[0].label is not None:
            raise ValueError("known modes have no switching")
        shapes["weights"] = switching.weights, (modes, modes, 1 + len(drivers))
        shapes["mean"] = switching.mean, (len(drivers),)
        shapes["variance"] = switching.variance, (len(drivers),)
    for name, (values, shape) in shapes.items():
        if values is not None and not (values.shape == shape and np.isfinite(values).all()):
            raise ValueError(f"{name} must be numbers of the shape {shape}")
    if switching and switching.by_state and (switching.weights != switching.weights[0]).any():
        raise ValueError("with by_state, every mode before must have the same weights")
