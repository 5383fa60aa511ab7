"""A model as `model.json`, and back."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.filesystem.nesting import check_depth, too_deep
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import RegressorSpread
from sar_spark.results.checks import read_check, read_step
from sar_spark.results.comparison import read_difference, read_groups
from sar_spark.results.model import (
    READING_COUNTS,
    DataSummary,
    Mode,
    ModelRecord,
    NoiseModel,
    StandardErrors,
    Timing,
    Verdict,
)
from sar_spark.results.responses import response_record
from sar_spark.results.terms import (
    optional_floats,
    read_family,
    read_switching,
    write_family,
    write_switching,
)
from sar_spark.series.preparation import StuckRule
from sar_spark.store.validity import check_model

FORMAT_VERSION = 3

# A population has these parts of a model for itself, and shares those with the model of all.
_PERSONAL = "modes", "noise", "transition", "switching", "family", "regressors"
_SHARED = "delays", "common", "levels", "timing", "settings", "added_settings"

_NUMBER_LIST = re.compile(r"\[\n(?:\s*(?:[-+.\de]+|null),?\n)+\s*\]")
_OTHER_FIGURE = re.compile(r"gain_.*|share|dwell_time|process_variance", re.DOTALL)


def plain(value: Any) -> Any:
    """As strict JSON: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(document: Any) -> bytes:
    """Indented, with each list of numbers on one line."""
    text = json.dumps(plain(document), indent=2, allow_nan=False)
    text = _NUMBER_LIST.sub(lambda match: "[" + " ".join(match[0][1:-1].split()) + "]", text)
    return text.encode() + b"\n"


def parse_json(data: bytes, name: str) -> Any:
    """Any stored JSON. Whatever is wrong with it is an InputError."""
    try:
        document = json.loads(data)
    except ValueError as error:
        raise InputError(f"{name} is not JSON: {error}.") from None
    except RecursionError:
        raise too_deep(name) from None
    check_depth(document, name)
    return document


def loads(data: bytes, name: str, newest: int) -> dict[str, Any]:
    """A stored JSON object of a format version that this release knows."""
    document = parse_json(data, name)
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{name} has no format_version, so sar-spark did not write it.")
    if not 1 <= version <= newest:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to {newest}. "
            "Upgrade sar-spark."
        )
    return document


def to_document(model: ModelRecord) -> dict[str, Any]:
    stays = zip(model.modes, model.dwell_times, strict=True)
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "method": model.method,
            "modes": [_write_mode(mode, dwell, model.timing.period) for mode, dwell in stays],
            "noise": _write_noise(model.noise),
            "polynomial": model.polynomial,
            "transition": model.transition,
            "delays": model.delays,
            "switching": model.switching and write_switching(model.switching),
            "family": write_family(model.family),
            "common": model.common,
            "levels": model.levels,
            "bridges": model._bridges,
            "stuck": model._stuck and _write_stuck(model._stuck),
            "log_likelihood": model.log_likelihood,
            "data": write_data(model.data),
            "verdict": _write_verdict(model.verdict),
            "timing": _write_timing(model.timing),
            "settings": model.settings,
            "regressors": model._spread and _write_spread(model._spread),
            "diagnostics": model.diagnostics,
            "population": model.population and _write_population(model.population),
            "comparison": model.comparison,
            "groups": model.groups,
            "refinement": model.refinement,
        }
    )


def _write_population(population: ModelRecord) -> dict[str, Any]:
    document = to_document(population)
    return {"subjects": population.data.subjects} | {key: document[key] for key in _PERSONAL}


def _read_population(document: dict[str, Any]) -> ModelRecord:
    stored = document["population"]
    shared = {key: document.get(key) for key in _SHARED}
    data = (document.get("data") or {}) | {"subjects": int(stored["subjects"])}
    population = _read_model({**stored, **shared, "data": data, "method": "likelihood"})
    check_model(population)
    return population


def from_document(document: dict[str, Any], name: str) -> ModelRecord:
    """Only `modes` is required, so that a model can be written by hand."""
    try:
        model = _read_model(document)
        check_model(model)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"{error} is absent" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{name} is not a valid model: {cause}.") from None
    return model


def _read_model(document: dict[str, Any]) -> ModelRecord:
    def part(key: str) -> dict[str, Any]:
        """Null stands for the default."""
        return {k: v for k, v in (document.get(key) or {}).items() if v is not None}

    spread, switching, stuck, groups, steps = map(
        document.get, ("regressors", "switching", "stuck", "groups", "refinement")
    )
    return ModelRecord(
        method=document.get("method") or "given",
        modes=[_read_mode(mode, part("delays")) for mode in document["modes"]],
        noise=_read_noise(part("noise")),
        polynomial=optional_floats(document.get("polynomial")),
        transition=optional_floats(document.get("transition")),
        log_likelihood=document.get("log_likelihood"),
        data=_read_data(part("data")),
        verdict=_read_verdict(part("verdict")),
        timing=_read_timing(part("timing")),
        settings=dict(document.get("settings") or {}) | part("added_settings"),  # of format 1
        diagnostics=dict(document.get("diagnostics") or {}),
        _spread=spread and _read_spread(spread),
        switching=read_switching(switching) if switching else None,
        family=read_family(part("family")),
        common=list(document.get("common") or ()),
        levels={column: list(map(str, values)) for column, values in part("levels").items()},
        _stuck=stuck and StuckRule(int(stuck["samples"]), bool(stuck["zeros"])),
        # A fit without the key is from before gaps were bridged, and must score as it did.
        _bridges=bool(document.get("bridges", not part("data").get("windows"))),
        population=_read_population(document) if document.get("population") else None,
        comparison=list(map(read_difference, document["comparison"])) if groups else None,
        groups=read_groups(groups) if groups else None,
        refinement=None if steps is None else list(map(read_step, steps)),
    )


def _write_mode(mode: Mode, dwell: float | None, period: float) -> dict[str, Any]:
    return {
        **_write_coefficients(mode),
        "process_variance": mode.process_variance,
        "share": mode.share,
        "stderr": mode.stderr and _write_errors(mode.stderr),
        "between": mode.between and _write_errors(mode.between),
        "between_upper": mode.between_upper and _write_errors(mode.between_upper),
        "covariance": mode.covariance,
        "label": mode.label,
        "dwell_time": dwell,
        "poles": [[pole.real, pole.imag] for pole in mode.poles.tolist()],
        "responses": {name: response_record(mode, name, period) for name in mode.c},
    }


def _write_coefficients(values: Mode | StandardErrors) -> dict[str, Any]:
    return {
        "a": values.a,
        "c": values.c,
        "intercept": values.intercept,
        "covariates": values.covariates,
        "cycles": values.cycles,
    }


def _write_errors(errors: StandardErrors) -> dict[str, Any]:
    return _write_coefficients(errors) | errors.others


def _read_mode(stored: dict[str, Any], delays: dict[str, int]) -> Mode:
    def added(part: dict[str, Any]) -> dict[str, Any]:
        return {
            key: {name: float(_floats(value)) for name, value in (part.get(key) or {}).items()}
            for key in ("covariates", "cycles")
        }

    def lags(part: dict[str, Any]) -> tuple[Floats, dict[str, Floats]]:
        return _floats(part["a"]), {k: _floats(c) for k, c in (part.get("c") or {}).items()}

    def errors(key: str) -> StandardErrors | None:
        if not (part := stored.get(key)):
            return None
        others = {k: float(_floats(v)) for k, v in part.items() if _OTHER_FIGURE.fullmatch(k)}
        return StandardErrors(*lags(part), part.get("intercept"), **added(part), others=others)

    return Mode(
        *lags(stored),
        intercept=float(stored.get("intercept") or 0.0),
        process_variance=stored.get("process_variance"),
        share=stored.get("share"),
        stderr=errors("stderr"),
        between=errors("between"),
        between_upper=errors("between_upper"),
        covariance=optional_floats(stored.get("covariance")),
        label=stored.get("label"),
        delays=delays,
        **added(stored),
    )


def _write_noise(noise: NoiseModel) -> dict[str, Any]:
    return {
        "family": noise.family,
        "variance": noise.variance,
        "stderr": noise.stderr,
        "moments": noise.moments,
        "between": noise.between,
    }


def _read_noise(stored: dict[str, Any]) -> NoiseModel:
    moments = stored.get("moments")
    return NoiseModel(
        family=stored.get("family", "gaussian"),
        variance=float(stored.get("variance", 0.0)),
        stderr=stored.get("stderr"),
        moments=moments and tuple(moments),
        between=stored.get("between"),
    )


def write_data(data: DataSummary) -> dict[str, Any]:
    return {
        "rows": data.rows,
        "windows": data.windows,
        "subjects": data.subjects,
        "missing": data.missing,
        "duplicates": data.duplicates,
        "samples": data.samples,
        "unplaced": data.unplaced,
        "outside": data.outside,
        "repeated_hour": data.repeated_hour,
        "non_wear": data.non_wear,
        "partial_epochs": data.partial_epochs,
        "gaps": data.gaps,
        "irregular": data.irregular,
        "start": data.start,
        "end": data.end,
        "stuck": data.stuck,
        "stuck_runs": data.stuck_runs,
        "series": data.series,
        **{name: getattr(data, name) for name in READING_COUNTS},
        # A script can tell by the key alone that the model lacks some files.
        **({"files_skipped": data.files_skipped} if data.files_skipped else {}),
    }


def _read_data(stored: dict[str, Any]) -> DataSummary:
    return DataSummary(
        rows=stored.get("rows", 0),
        windows=stored.get("windows", 0),
        subjects=stored.get("subjects", 0),
        missing=stored.get("missing", 0),
        duplicates=stored.get("duplicates", 0),
        samples=stored.get("samples", 0),
        unplaced=stored.get("unplaced", 0),
        outside=stored.get("outside", 0),
        repeated_hour=stored.get("repeated_hour", 0),
        non_wear=stored.get("non_wear", 0),
        partial_epochs=stored.get("partial_epochs", 0),
        gaps=stored.get("gaps", 0),
        irregular=stored.get("irregular", 0),
        start=stored.get("start"),
        end=stored.get("end"),
        stuck=stored.get("stuck", 0),
        stuck_runs=stored.get("stuck_runs", 0),
        series=stored.get("series", 0),
        **{name: stored.get(name, 0) for name in READING_COUNTS},
        files_skipped=stored.get("files_skipped", 0),
    )


def _write_stuck(rule: StuckRule) -> dict[str, Any]:
    return {"samples": rule.samples, "zeros": rule.zeros}


def _write_verdict(verdict: Verdict) -> dict[str, Any]:
    return {"status": verdict.status, "reasons": verdict.reasons, "checks": verdict.checks}


def _read_verdict(stored: dict[str, Any]) -> Verdict:
    checks = list(map(read_check, stored.get("checks", ())))
    return Verdict(stored.get("status", "ok"), stored.get("reasons", []), checks)


def _write_timing(timing: Timing) -> dict[str, Any]:
    stored = {"form": timing.form, "step": timing.step, "period": timing.period}
    return stored | {"unit": timing.unit, "workdays": timing.workdays, "clock": timing.clock}


def _read_timing(stored: dict[str, Any]) -> Timing:
    return Timing(
        form=stored.get("form", "row"),
        step=stored.get("step", 1),
        period=stored.get("period", 1.0),
        unit=stored.get("unit", "samples"),
        workdays=tuple(sorted(set(range(7)) & set(stored.get("workdays", ())))),
        clock=stored.get("clock", "utc" * (stored.get("form") == "unix")),
    )


def _write_spread(spread: RegressorSpread) -> dict[str, Any]:
    return {"mean": spread.mean, "covariance": spread.covariance}


def _read_spread(stored: dict[str, Any]) -> RegressorSpread:
    mean = _floats(stored["mean"])
    return RegressorSpread(mean, _floats(stored["covariance"]).reshape(len(mean), len(mean)))


def _floats(values: Any) -> Floats:
    return np.array(values, np.float64)  # null becomes NaN
