"""A scenario's rows, as Arrow batches or NumPy arrays."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.simulation.columns import written
from sar_spark.simulation.dynamics import check_stability, true_path
from sar_spark.simulation.people import coefficients_of
from sar_spark.simulation.recording import kept_rows, measured
from sar_spark.simulation.scenario import Patch, Scenario

ID_DIGITS = 4  # at least


def pieces(scenario: Scenario) -> int:
    """Return the number of pieces. A diverging system is refused here, before any task starts."""
    check_stability(scenario)
    return _piece_count(scenario)


def _layout(scenario: Scenario) -> tuple[int, int]:
    """Return the subjects in a piece, and the pieces in a subject. At least one is 1."""
    rows, samples = scenario.piece_rows, scenario.samples
    return max(rows // samples, 1), -(-samples // rows)


def _piece_count(scenario: Scenario) -> int:
    together, parts = _layout(scenario)
    return -(-scenario.subjects // together) * parts


def _patch(scenario: Scenario, piece: int) -> Patch:
    if not 0 <= piece < _piece_count(scenario):
        raise IndexError(f"piece {piece} of {_piece_count(scenario)}")
    together, parts = _layout(scenario)
    group, part = divmod(int(piece), parts)
    subjects = range(scenario.subjects)[group * together :][:together]
    samples = range(scenario.samples)[part * scenario.piece_rows :][: scenario.piece_rows]
    return Patch(subjects, samples)


def schema(scenario: Scenario) -> pa.Schema:
    subject = [("subject", _ids(scenario, range(1)).type)] if scenario.subjects > 1 else []
    return pa.schema(
        [
            *subject,
            ("time", pa.from_numpy_dtype(scenario.times(range(1)).dtype)),
            ("y", pa.int64() if scenario.counts else pa.float64()),
            *((name, pa.float64()) for name in scenario.inputs),
            *(
                (name, pa.string() if text else pa.float64())
                for name, text in scenario.extras.items()
            ),
            ("x", pa.float64()),
            ("mode", pa.int32()),
        ]
    )


def _ids(scenario: Scenario, subjects: range) -> pa.Array:
    """Number the subjects from 0; on a clock, as text with leading zeros, as studies do."""
    numbers = pa.array(np.arange(subjects.start, subjects.stop))
    if scenario.start is None:
        return numbers
    digits = max(len(str(scenario.subjects - 1)), ID_DIGITS)
    return pc.utf8_lpad(numbers.cast(pa.string()), digits, "0")


def generate(scenario: Scenario, piece: int) -> pa.RecordBatch:
    """Make one piece, sorted by subject and time. It depends on nothing but the arguments."""
    patch = _patch(scenario, piece)
    path, kept = true_path(scenario, patch), kept_rows(scenario, patch)
    times = np.tile(scenario.times(patch.samples), len(patch.subjects))
    grids = times, measured(scenario, patch, path.y), path.x, path.mode
    # from_pandas only means that NaN is null.
    columns = [pa.array(grid.ravel()[kept], from_pandas=True) for grid in grids]
    columns[2:2] = written(scenario, path.columns.reshape(-1, len(times))[:, kept])
    if scenario.subjects > 1:
        owner = np.repeat(np.arange(len(patch.subjects)), len(patch.samples))
        columns.insert(0, _ids(scenario, patch.subjects).take(owner[kept]))
    wanted = schema(scenario)
    typed = [column.cast(kind) for column, kind in zip(columns, wanted.types, strict=True)]
    return pa.RecordBatch.from_arrays(typed, schema=wanted)


def arrays(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return all the rows in memory, by column. A missing y is NaN."""
    table = pa.Table.from_batches(generate(scenario, piece) for piece in range(pieces(scenario)))
    return {
        name: np.require(table[name].to_numpy(), requirements="W") for name in table.schema.names
    }


def noise_peaks(batch: pa.RecordBatch) -> tuple[float, float]:
    """Return max |η| and max |y| over the measured rows, whose ratio is the paper's γ.

    Zeros are non-wear and not noise. Counts are taken back to the scale of x.
    """
    y, x = (batch[name].to_numpy(zero_copy_only=False) for name in ("y", "x"))
    if pa.types.is_integer(batch["y"].type):
        y = np.log1p(y)
    worn = np.abs(y) > 0
    return float(np.abs(y - x)[worn].max(initial=0)), float(np.abs(y)[worn].max(initial=0))


def true_systems(scenario: Scenario) -> pa.Table:
    """Return the columns of subjects.parquet that have a true value, by subject and mode."""
    system, spec = scenario.system, scenario.system.spec
    subjects = range(scenario.subjects)
    owner, mode = np.divmod(np.arange(len(subjects) * spec.modes), spec.modes)
    values = coefficients_of(scenario, subjects).reshape(len(mode), spec.width).T
    zeros, variance = np.zeros(len(mode)), system.process_variance
    coefficients = dict(zip(spec.coefficient_names, values, strict=True))
    coefficients.setdefault("intercept", coefficients.get("level", zeros))
    return pa.table(
        {
            "subject": _ids(scenario, subjects).take(owner),
            "mode": mode.astype(np.int32),
            **coefficients,
            "process_variance": zeros if variance is None else np.asarray(variance, float)[mode],
            "noise_variance": zeros + system.noise_variance,
        }
    )
