"""Formats numbers and names as the report prints them."""

from __future__ import annotations

import math

from sar_spark.model.design import CONSTANT, INTERCEPT, OUTPUT
from sar_spark.report import phrases
from sar_spark.results.model import ModelRecord, Timing

Z_95 = 1.959963984540054
UNKNOWN = "–"
LONGEST_NAME = 48

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def clipped(text: object, length: int = LONGEST_NAME) -> str:
    """Return users' text at a bounded length, with what cannot be printed spelt out."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text)[: length + 1])
    return shown if len(shown) <= length else shown[: length - 1] + "…"


def output_name(model: ModelRecord) -> str:
    return clipped(phrases.output_name(model))


def measured_name(model: ModelRecord) -> str:
    """Return the name of the output before any transform."""
    return clipped(model.settings.get("y", "y"))


def mode_name(model: ModelRecord, index: int) -> str:
    return clipped(phrases.mode_name(model, index))


def variables(model: ModelRecord) -> list[str]:
    """Return what each coefficient multiplies, such as `x[k−1]`. The intercept's is empty."""
    parts = (term.rpartition("[") for term in model.spec.variables)
    return [clipped(name) + bracket + lag.replace("-", "−") for name, bracket, lag in parts]


def gain_unit(model: ModelRecord, name: str) -> str:
    return f"{output_name(model)} per unit of {clipped(name)}"


def coefficient_labels(model: ModelRecord) -> dict[str, tuple[str, str]]:
    """Return the title and the unit of each coefficient, by its name in tables."""
    spec = model.spec
    units = {OUTPUT: "no unit", CONSTANT: f"units of {output_name(model)}"}
    units |= {column: gain_unit(model, name) for column, name in enumerate(spec.names[1:], 1)}
    titles = [
        f"Coefficient of {name}" if name else spec.coefficient_name(INTERCEPT).capitalize()
        for name in variables(model)
    ]
    return {
        spec.coefficient_name(regressor): (title, units[regressor.column])
        for regressor, title in zip(spec.design.regressors, titles, strict=True)
    }


def figure_label(model: ModelRecord, name: str) -> tuple[str, str]:
    """Return the title and the unit of a column of the subjects' table."""
    labels = coefficient_labels(model) | {
        "share": ("Share of the time", "from 0 to 1"),
        "dwell_time": ("Dwell time", "time units"),
        "process_variance": ("Process variance", f"squared units of {output_name(model)}"),
    }
    for source in model.inputs:
        labels[f"gain_{source}"] = f"Gain from {clipped(source)}", gain_unit(model, source)
    return labels.get(name, (clipped(name), ""))


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def fixed(value: float, decimals: int) -> str:
    """Format a number to so many decimals, with a true minus sign."""
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}".replace("-", "−")


def number(value: float | None, digits: int = 3) -> str:
    """Format a number to so many significant digits, with a power of ten if it is extreme."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 9:
        return fixed(value, max(digits - 1 - int(exponent), 0))
    return f"{mantissa.replace('-', '−')}×{power_of_ten(int(exponent))}"


def plainly(value: float, spread: float) -> str:
    """Format a number in ASCII, to two digits of `spread` and with no trailing zeros."""
    if not 0 < spread < math.inf:
        return f"{value + 0.0:,.12g}"
    decimals = 1 - math.floor(math.log10(spread))
    return f"{round(float(value), decimals if decimals > 0 or decimals < -2 else 0) + 0.0:,.12g}"


def rough_time(amount: float, timing: Timing) -> str:
    return phrases.length_of_time(amount, timing, roughly=True)


def log_score(value: float) -> str:
    return fixed(value, 4) if abs(value) < 1e6 else number(value)


def with_interval(value: float, stderr: float | None) -> tuple[str, str]:
    """Format a value and its 95% interval, to the digits that tell the interval's ends apart."""
    if stderr is None or not math.isfinite(stderr) or stderr <= 0:
        return number(value, 4), ""
    ends = (value - Z_95 * stderr, value + Z_95 * stderr)
    decimals = 1 - math.floor(math.log10(stderr) + math.log10(Z_95))
    if decimals <= 6 and max(map(abs, ends)) < 1e9:
        middle, low, high = (fixed(item, max(decimals, 0)) for item in (value, *ends))
    else:
        middle, low, high = (number(item, 5) for item in (value, *ends))
    return middle, f"{low} to {high}"


def percent(share: float | None, decimals: int = 1) -> str:
    """Format a share as a percentage. One that is neither none nor all never rounds to those."""
    if share is None:
        return UNKNOWN
    least = 10.0**-decimals
    if 0 < 100 * share < least / 2:
        return f"<{least:g}%"
    if 0 < 100 * (1 - share) < least / 2:
        return f">{100 - least:g}%"
    return f"{share:.{decimals}%}"
