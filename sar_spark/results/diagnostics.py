"""Diagnostics as `Model.diagnostics` and `model.json` hold them, and back."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from sar_spark.model.diagnostics import (
    Candidate,
    Convergence,
    Diagnostics,
    JTest,
    LinearComparison,
    ModeValues,
    NoiseTrace,
    StoredSample,
)

Stored = Mapping[str, Any]
Part = TypeVar("Part")

STATUSES = ("ok", "too_little_data", "failed")  # "ok" says only that the fit ran
VERDICTS = ("ok", "warning", "unreliable")


def write_diagnostics(found: Diagnostics) -> dict[str, Any]:
    """Only the parts that are there."""
    parts = {
        "likelihood": _optional(_write_convergence, found.likelihood),
        "against_linear": _optional(_write_comparison, found.against_linear),
        "residual_autocorrelation": _optional(list, found.residual_autocorrelation),
        "spectrum": _optional(list, found.spectrum),
        "noise_search": _optional(_write_trace, found.noise_search),
        "j_test": _optional(_write_test, found.j_test),
        "selection": _optional(_each(_write_candidate), found.selection),
        "typical": _optional(_each(_write_values), found.typical),
        "personal_columns": _optional(list, found.personal_columns),
        "subjects": _optional(dict, found.subjects),
        "subject_verdicts": _optional(dict, found.subject_verdicts),
    }
    return {key: part for key, part in parts.items() if part is not None}


def read_diagnostics(stored: Stored) -> Diagnostics:
    """A number that is null or absent becomes NaN, and a count 0."""
    return Diagnostics(
        spectrum=_optional(_each(_number), stored.get("spectrum")),
        noise_search=_optional(_read_trace, stored.get("noise_search") or None),
        j_test=_optional(_read_test, stored.get("j_test") or None),
        likelihood=_optional(_read_convergence, stored.get("likelihood") or None),
        against_linear=_optional(_read_comparison, stored.get("against_linear") or None),
        residual_autocorrelation=_optional(_each(_number), stored.get("residual_autocorrelation")),
        selection=_optional(_each(_read_candidate), stored.get("selection")),
        typical=_optional(_each(_read_values), stored.get("typical")),
        personal_columns=_optional(list, stored.get("personal_columns")),
        subjects=_optional(dict, stored.get("subjects")),
        subject_verdicts=_optional(dict, stored.get("subject_verdicts")),
    )


def count_subjects(table: Any, column: str) -> dict[str, int]:
    """How many subjects have each `status`, or each `verdict`, in their Arrow table."""
    counts = Counter(table[column].take(np.flatnonzero(table["mode"].to_numpy() == 0)).to_pylist())
    return {value: counts[value] for value in (STATUSES if column == "status" else VERDICTS)}


def counts_subjects(stored: Stored) -> bool:
    """Whether subjects were fitted. No other part is read: damage there must not stop `load`."""
    return "subjects" in stored


def _optional(convert: Callable[[Any], Part], part: Any) -> Part | None:
    return None if part is None else convert(part)


def _each(convert: Callable[[Any], Part]) -> Callable[[Any], list[Part]]:
    return lambda parts: [convert(part) for part in parts]


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _count(value: Any) -> int:
    return int(value or 0)


def _write_trace(trace: NoiseTrace) -> Stored:
    return {
        "std": list(trace.std),
        "smallest_singular_value": list(trace.smallest_singular_value),
        "chosen": trace.chosen,
        "max_std": trace.max_std,
        "threshold": trace.threshold,
    }


def _read_trace(stored: Stored) -> NoiseTrace:
    return NoiseTrace(
        std=_each(_number)(stored["std"]),
        smallest_singular_value=_each(_number)(stored["smallest_singular_value"]),
        chosen=_number(stored.get("chosen")),
        max_std=_number(stored.get("max_std")),
        threshold=_number(stored.get("threshold")),
    )


def _write_test(test: JTest) -> Stored:
    return {"statistic": test.statistic, "dof": test.dof, "p_value": test.p_value}


def _read_test(stored: Stored) -> JTest:
    return JTest(
        statistic=_number(stored.get("statistic")),
        dof=_count(stored.get("dof")),
        p_value=_number(stored.get("p_value")),
    )


def _write_convergence(fit: Convergence) -> Stored:
    stored: dict[str, Any] = {
        "sample_windows": fit.sample_windows,
        "passes": fit.passes,
        "iterations": fit.iterations,
        "converged": fit.converged,
    }
    if used := fit.stored_sample:
        stored["stored_sample"] = {"warm": used.warm, "windows": used.windows}
    return stored | ({"clusters": fit.clusters} if fit.clusters else {})


def _read_convergence(stored: Stored) -> Convergence:
    used = stored.get("stored_sample")
    return Convergence(
        sample_windows=_count(stored.get("sample_windows")),
        passes=_count(stored.get("passes")),
        iterations=_count(stored.get("iterations")),
        converged=bool(stored.get("converged")),
        stored_sample=StoredSample(bool(used["warm"]), _count(used["windows"])) if used else None,
        clusters=_count(stored.get("clusters")),
    )


def _write_comparison(versus: LinearComparison) -> Stored:
    return {
        "log_score": versus.log_score,
        "linear_log_score": versus.linear_log_score,
        "rmse": versus.rmse,
        "linear_rmse": versus.linear_rmse,
        "windows": versus.windows,
    } | ({"last_value_rmse": versus.last_value_rmse} if versus.last_value_rmse >= 0 else {})


def _read_comparison(stored: Stored) -> LinearComparison:
    return LinearComparison(
        log_score=_number(stored.get("log_score")),
        linear_log_score=_number(stored.get("linear_log_score")),
        rmse=_number(stored.get("rmse")),
        linear_rmse=_number(stored.get("linear_rmse")),
        windows=_count(stored.get("windows")),
        last_value_rmse=_number(stored.get("last_value_rmse")),
    )


def _write_values(values: ModeValues | None) -> Stored | None:
    return values and {
        "quantiles": list(values.quantiles),
        "zeros": values.zeros,
        "nonzero": list(values.nonzero),
        "input_means": list(values.input_means),
        "input_changes": list(values.input_changes),
    }


def _read_values(stored: Stored | None) -> ModeValues | None:
    if not stored:
        return None
    return ModeValues(
        quantiles=_each(_number)(stored["quantiles"]),
        zeros=_number(stored["zeros"]),
        nonzero=_each(_number)(stored["nonzero"]),
        input_means=_each(_number)(stored["input_means"]),
        input_changes=_each(_number)(stored["input_changes"]),
    )


def _write_candidate(tried: Candidate) -> Stored:
    return {
        "modes": tried.modes,
        "na": tried.na,
        "nc": tried.nc,
        "log_score": tried.log_score,
        "stderr": tried.stderr,
        "chosen": tried.chosen,
    }


def _read_candidate(stored: Stored) -> Candidate:
    return Candidate(
        modes=_count(stored.get("modes")),
        na=_count(stored.get("na")),
        nc=_count(stored.get("nc")),
        log_score=_number(stored.get("log_score")),
        stderr=_number(stored.get("stderr")),
        chosen=bool(stored.get("chosen")),
    )
