"""The model that users get: the record of a fit, with the ways to show it and to save it."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from sar_spark.filesystem.hadoop import active_session
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.resolve import locate
from sar_spark.outputs.folder import read_folder, save
from sar_spark.report.summary import summarise
from sar_spark.results.model import ModelRecord
from sar_spark.store.model_file import to_document

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Model(ModelRecord):
    """A switched autoregressive model: y[k] = x[k] + η[k], with x[k] from the mode active at k.

    `identify`, `fit` and `load` make one. Hidden modes are ordered by falling a[0], and known modes
    by their labels. Two models are equal if their `to_dict()` are. Most attributes follow
    `model.json`, which docs/output-formats.md describes, with NumPy arrays for lists of numbers.

    Attributes:
        effects: What a usual dose of each input and driver does, as the records that
            `sar_spark.effect` returns.
        modes: Each mode's equation: `a`, `c[input]`, `memory[input]`, `intercept`, `covariates`,
            `cycles` and `process_variance`, with its `stderr`, `covariance`, `level`, `share`,
            `label` and `poles`. `lags(input)` gives the coefficient of every lag of a memory.
        noise: The sensor's noise: its `family`, its `variance` and the `stderr` of that.
        transition: A matrix whose [i, j] is the probability of going from mode i to mode j; under
            drivers, on average. None if it is not known.
        initial: The probabilities of a series' first mode: estimated where enough series begin, and
            otherwise the stationary ones. None if the transitions are not known.
        initial_stderr: Their standard errors, where they are estimated; otherwise None.
        form: "intercept", or "mean" where y jumps to each mode's `level`.
        memory: The samples of each column's memory, by its name.
        dwell_times: The mean stay in each mode, in `timing.unit`. None where unknown or endless.
        switching: With `switch_by`, the `drivers` and their logistic `weights`; otherwise None.
        family: The `name` of the output's distribution, and any parameters of its own.
        inputs: The names of the inputs.
        delays: Each input's first lag, by its name.
        common: The names of the coefficients that all modes share.
        levels: The values of each covariate or driver that holds text, by its column.
        method: The estimator, or "given" for a model that was written by hand.
        polynomial: The paper's hybrid decoupling polynomial, where it was estimated; or None.
        log_likelihood: That of all the windows, where it was computed; or None.
        verdict: Whether the model may be relied on: a `status` of "ok", "warning" or "unreliable",
            the `reasons` for it, all the `checks`, and the `trust` of each finding.
        data: The counts of what was read, used and left out, such as `rows` and `windows`.
        timing: The `period` of the samples, its `unit`, and how time was written.
        settings: The options that give this model with `fixed=True`.
        chosen: The names of those that the search has set.
        own_transform: A transform that the search has chosen, which tables and scores undo.
        diagnostics: What the summary and the report show of the fit. Its content may change.
        refinement: The steps of the search; None if there was none.
        subjects: With `per_subject` or `pool`, a pandas table with a row for each subject and mode;
            otherwise None.
        population: With `pool`, the mean person, whose modes also have the standard deviations
            `between` people; otherwise None.
        comparison: With `compare`, each difference or slope with its test; otherwise None.
        groups: With `compare`, the groups and their means; otherwise None.
        spec: The structure of the model, as the package holds it. Later releases may change it.
        parameters: All the numbers with their joint covariance, of which `modes`, `noise` and the
            like are views. Later releases may change it.

    Example:
        >>> model.modes[0].c["u"].round(1), model.transition.shape
        (array([1.]), (2, 2))
        >>> round(model.noise.variance, 1), model.data.windows, model.verdict.status
        (0.1, 1999, 'ok')
    """

    def summary(self, verbose: bool = False) -> str:
        """Describe the model in words and figures.

        Args:
            verbose: Whether to go on to the checks, the equations and what was read.

        Returns:
            The text that `sar-spark identify` prints: what each input does, what each mode is, how
            far to trust each, and what to do next.

        Example:
            >>> print(model.summary())
            2 modes of y
            ...
        """
        return summarise(self, verbose)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, so that `sar_spark.load` and the commands can read it.

        Args:
            path: A folder, which gets `model.json`, the report and any table of subjects. A path
                that ends in `.json` gets the model alone.

        Raises:
            InputError: The path cannot be written, or would replace a file that the fit read.

        Example:
            >>> model.save("model")
            >>> model.save("alone.json")
        """
        save(self, locate(path, active_session()))

    def to_dict(self) -> dict[str, Any]:
        """Convert the model to plain values.

        Returns:
            The content of `model.json`, with lists for arrays and None for what is not finite.

        Example:
            >>> model.to_dict()["verdict"]["status"]
            'ok'
        """
        return to_document(self)

    def to_pandas(self) -> pd.DataFrame:
        """List the coefficients with their standard errors and 95% intervals.

        Returns:
            A table with a row for each coefficient of each mode: `mode`, `term`, `estimate`,
            `stderr`, `lower` and `upper`. An error that is not known is NaN.

        Example:
            >>> model.to_pandas()["term"].tolist()
            ['a1', 'c_u_1', 'a1', 'c_u_1']
        """
        from sar_spark.outputs.exports import coefficient_table

        return coefficient_table(self)

    def to_scipy(self) -> list[dict[str, Any]]:
        """Convert each mode to linear systems of SciPy's.

        Returns:
            For each mode, a dict from each input's name to the `scipy.signal.dlti` that takes it to
            x. Their time step is `timing.period`.

        Example:
            >>> times, (response,) = model.to_scipy()[0]["u"].impulse(n=3)
            >>> response.ravel().round(1).tolist()
            [0.0, 1.0, 0.3]
        """
        from sar_spark.outputs.exports import scipy_systems

        return scipy_systems(self)

    def _repr_html_(self) -> str:
        from sar_spark.outputs.exports import notebook_table

        return notebook_table(self)

    def __repr__(self) -> str:
        return (
            f"<Model: {len(self.modes)} mode(s) by {self.method} from {self.data.windows:,} "
            f"windows, {self.verdict.status}>"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()


def load(place: Location) -> Model:
    return as_model(read_folder(place))


def as_model(record: ModelRecord) -> Model:
    """Return the record as the public `Model`, which shares its content."""
    return Model(**{field.name: getattr(record, field.name) for field in fields(record)})
