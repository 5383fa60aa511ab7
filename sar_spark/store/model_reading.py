"""From a stored model to its spec and its parameters.

The file may have been written by hand, so all is checked, and a ValueError says what is wrong.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.families import FAMILIES
from sar_spark.model.memory import MAX_MEMORY, Memory
from sar_spark.model.names import cycles_in, split_number
from sar_spark.model.parameters import Parameters, RegressorSpread, block_places
from sar_spark.model.spec import MAX_LAGS, Noise, Spec
from sar_spark.model.switching import ByState, Driven, Known, Markov
from sar_spark.model.transforms import TRANSFORMS, untransform
from sar_spark.results.views import Variation, packed
from sar_spark.store.model_schema import StoredModel, StoredPopulation

Part = StoredModel | StoredPopulation


def spec_in(part: Part, stored: StoredModel) -> Spec:
    """Return the spec of a stored model, or of its population."""
    _check_modes(part)
    first, output = part.modes[0], str(stored.settings.get("y", "y"))
    for name, delay in stored.delays.items():
        if name not in first.c or not (isinstance(delay, int) and 0 <= delay <= MAX_LAGS):
            raise ValueError(f"delays must give inputs a first lag from 0 to {MAX_LAGS}")
    if part.family.name not in FAMILIES:
        raise ValueError(f"the family must be one of {', '.join(FAMILIES)}")
    drivers = [split_number(name, 0) for name in part.switching.drivers] if part.switching else []
    memories = tuple(Memory(*pair) for pair in stored.memory.items())
    if not all(2 <= memory.samples <= MAX_MEMORY for memory in memories):
        raise ValueError(f"a memory must have from 2 to {MAX_MEMORY} samples")
    means = {name for memory in memories for name in memory.names}
    named = [driver for driver in drivers if driver[0] not in means]
    own = {output, *first.c, *first.covariates, *first.cycles}
    labels = tuple(mode.label or "" for mode in part.modes)
    spec = Spec(
        modes=len(part.modes),
        na=len(first.a),
        nc=len(next(iter(first.c.values()), ())),
        inputs=tuple(first.c),
        # A fit has the option; in a model written by hand, only a value other than 0 gives one.
        intercept=stored.form == "mean"
        or bool(stored.settings.get("intercept") or any(m.intercept for m in part.modes)),
        outputs=(output,),
        covariates=tuple(first.covariates),
        others=tuple(dict.fromkeys(name for name, _ in named if name not in own)),
        levels=tuple((column, tuple(values)) for column, values in stored.levels.items()),
        cycles=tuple(cycles_in(list(first.cycles))),
        switching=Markov() if first.label is None else Known(labels),
        family=FAMILIES[part.family.name],
        noise=Noise(part.noise.family),
        method=stored.method or "given",
        pooled=stored.population is not None,
        form=stored.form,
        transform=stored.settings.get("transform"),
        rounding=stored.rounding,
    ).with_delays(stored.delays.get(name, 1) for name in first.c)
    spec = _with_terms(replace(spec, memories=memories), part, named)
    common = {r.column for r in spec.design.regressors if spec.coefficient_name(r) in stored.common}
    if drivers != [(spec.names[column], lag) for _, column, lag in spec.design.drivers]:
        raise ValueError(
            "the drivers must differ, begin with the regressors under by_state, and end with the "
            "means of any memory"
        )
    return replace(spec, common=tuple(sorted(common)))


def _with_terms(spec: Spec, part: Part, drivers: list[tuple[str, int]]) -> Spec:
    """Check the form, the rounding and the memories, and add the switching."""
    if spec.form not in ("intercept", "mean") or (spec.form == "mean" and spec.family.has_zeros):
        raise ValueError("the form must be intercept or, for a family with no zeros, mean")
    step, is_coarse, transform, ceiling = spec.rounding
    if not 0 <= step < np.inf or (is_coarse and not step) or transform not in (None, *TRANSFORMS):
        raise ValueError("its rounding needs a step, and a transform that is known")
    if not ceiling >= 0:
        raise ValueError("its ceiling must be 0 or more")
    for memory in spec.memories:
        is_input = memory.column in spec.inputs
        shapes = {np.shape(mode.memory.get(memory.column, ())) for mode in part.modes}
        is_whole = shapes == {(memory.means,)} if is_input else memory.column in dict(drivers)
        if not is_whole or memory.samples < spec.shortest(memory):
            raise ValueError(
                f"the memory of {memory.column} must be a driver's, or have {memory.means} "
                "coefficients in each mode, and reach beyond the lags of c by as many"
            )
    if any(name not in dict(spec.memories) for mode in part.modes for name in mode.memory):
        raise ValueError("a mode has a memory whose samples the model does not give")
    if (zeros := part.family.zero_weights) is not None and zeros.ndim == 2 and spec.na:
        spec = replace(spec, zeros_follow_lags=bool(zeros[:, 1 : 1 + spec.na].any()))
    if not part.switching:
        return spec
    if spec.is_known:
        raise ValueError("known modes have no switching")
    sources = tuple((spec.names.index(name), lag) for name, lag in drivers)
    spec = replace(spec, switching=(ByState if part.switching.by_state else Driven)(sources))
    if (OUTPUT, 0) in sources or max((lag for _, lag in sources), default=0) > 2 * MAX_LAGS:
        raise ValueError("a driver's lag is too long, or the output has none")
    return spec


def _check_modes(part: Part) -> None:
    shapes = {(m.a.shape, *((k, c.shape) for k, c in m.c.items())) for m in part.modes}
    if len(shapes) != 1 or len({c.shape for c in part.modes[0].c.values()}) > 1:
        raise ValueError("it needs modes that all have the same inputs and numbers of lags")
    first = part.modes[0]
    for mode in part.modes:
        if not all(
            v.ndim == 1 and np.isfinite(v).all()
            for v in (mode.a, *mode.c.values(), *mode.memory.values())
        ):
            raise ValueError("a and each c must be lists of numbers")
        if (mode.process_variance or 0) < 0 or part.noise.variance < 0:
            raise ValueError("a variance is negative")
        if [*mode.covariates, *mode.cycles] != [*first.covariates, *first.cycles]:
            raise ValueError("it needs modes that all have the same covariates and cycles")
        if not np.isfinite([*mode.covariates.values(), *mode.cycles.values()]).all():
            raise ValueError("each covariate and each wave of a cycle must have a number")


def parameters_in(part: Part, spec: Spec) -> Parameters:
    """Return the parameters of a stored model, or of its population."""

    def stacked(name: str) -> Floats | None:
        values = [getattr(mode, name) for mode in part.modes]
        return None if None in values else np.array(values, np.float64)

    levels = np.array([mode.level for mode in part.modes], np.float64)
    coefficients = np.array([packed(mode, spec) for mode in part.modes])
    if spec.form == "mean":  # a level that was edited, or given alone, counts
        is_own = np.isfinite(levels) & (levels != untransform(coefficients[:, -1], spec.transform))
        forward = TRANSFORMS.get(spec.transform or "", np.positive)
        coefficients[is_own, -1] = forward(levels[is_own])

    spread, size = part.regressors, spec.design.varying.stop
    parameters = Parameters.of_one_output(
        spec,
        coefficients,
        part.noise.variance,
        stacked("process_variance"),
        transition=_transition(part.transition, spec.modes),
        initial=_initial(part),
        share=stacked("share"),
        mean=None if np.isnan(levels).all() else levels,
        exits=stacked("exits"),
        spread=spread
        and spread._replace(
            covariance=spread.covariance.reshape(len(spread.mean), len(spread.mean))
        ),
    )
    if switching := part.switching:
        count = len(switching.drivers)
        weights = _numbers("weights", switching.weights, spec.modes, spec.modes, 1 + count)
        if spec.by_state and (weights != weights[0]).any():
            raise ValueError("with by_state, every mode before must have the same weights")
        mean, variance = (
            np.full(count, np.nan) if values is None else _numbers(name, values, count)
            for name, values in (("mean", switching.mean), ("variance", switching.variance))
        )
        parameters.weights = weights
        parameters.driver_spread = RegressorSpread(mean, np.diag(variance))
    family = spec.family
    if family.has_zeros:
        if part.noise.variance:
            raise ValueError(f"the family {family.name} has no measurement noise")
        zeros = _numbers("zero_weights", part.family.zero_weights, spec.modes, 1 + size)
        parameters.zero_weights = zeros[:, None]
    if family.shape:
        parameters.shape = np.array([getattr(part.family, n) or 0.0 for n in family.shape_names])
        family.check(parameters.shape)
    parameters.covariance = _covariance(part, parameters)
    return parameters


def _numbers(name: str, values: Floats | None, *shape: int) -> Floats:
    if values is None or values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{name} must be numbers of the shape {shape}")
    return values


def _transition(matrix: Floats | None, modes: int) -> Floats | None:
    if matrix is not None and not (
        matrix.shape == (modes, modes)
        and (matrix >= 0).all()
        and np.allclose(matrix.sum(axis=1), 1, atol=1e-3)
    ):
        raise ValueError(f"transition must be {modes} rows of {modes} chances that sum to 1")
    return matrix


def _initial(part: Part) -> Floats | None:
    """Return the first mode's probabilities, or None if they were written as the stationary ones.

    They then follow any edit of the transitions, and so they do if modes were added or dropped.
    """
    initial, written, modes = part.initial, part.stationary, len(part.modes)
    if initial is None or (written is not None and np.array_equal(initial, written)):
        return None
    if written is not None and written.shape == initial.shape != (modes,):
        return None
    if not (initial.shape == (modes,) and (initial >= 0).all() and abs(initial.sum() - 1) < 1e-3):
        raise ValueError(f"initial must be {modes} chances that sum to 1")
    return initial


def _covariance(part: Part, parameters: Parameters) -> Floats | None:
    """Return the joint covariance.

    Where it is absent, or disagrees with an edited model, each mode's own covariance and the other
    standard errors give what is known of it.
    """
    spec, size = parameters.spec, len(parameters.vector)
    covariance = np.full((size, size), np.nan)
    np.fill_diagonal(covariance, _errors(part, parameters, "stderr").vector ** 2)
    width = spec.width
    for index, mode in enumerate(part.modes):
        if mode.covariance is not None and mode.covariance.shape == (width, width):
            own = slice(index * width, (index + 1) * width)
            covariance[own, own] = mode.covariance
    joint, is_stated = part.covariance, np.isfinite(covariance)
    if (
        joint is not None
        and joint.shape == covariance.shape
        and np.allclose(joint[is_stated], covariance[is_stated], atol=0)
    ):
        return joint
    return None if np.isnan(covariance).all() else covariance


def _errors(part: Part, parameters: Parameters, kind: str) -> Parameters:
    """Gather the errors of one kind, such as "stderr", each in the place of its parameter."""
    spec, places = parameters.spec, block_places(parameters.spec)
    of_family = getattr(part.family, kind, {})
    blocks = {
        "equations": [packed(getattr(mode, kind), spec) for mode in part.modes],
        "noise": getattr(part.noise, kind, None),
        "initial": part.initial_stderr
        if kind == "stderr" and parameters.initial is not None
        else None,
        "weights": getattr(part.switching, kind, None),
        "zero_weights": of_family.get("zero_weights"),
        "shape": [of_family.get(name) for name in spec.family.shape_names],
    }
    vector = np.full(len(parameters.vector), np.nan)
    for name, values in blocks.items():
        vector[places[name]] = np.array(values, np.float64).ravel()
    return parameters.with_vector(vector)


def variation_in(population: StoredPopulation, mean: Parameters) -> Variation:
    """Return how the people of a stored population differ."""
    figures = {
        kind: [getattr(getattr(mode, kind), "others", {}) for mode in population.modes]
        for kind in ("stderr", "between", "between_upper")
    }
    between, upper = (_errors(population, mean, kind) for kind in ("between", "between_upper"))
    return Variation(between, upper, figures)
