"""Converts a model for pandas, for SciPy and for a notebook."""

from __future__ import annotations

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from sar_spark.model.design import INTERCEPT
from sar_spark.report import phrases
from sar_spark.report.formatting import UNKNOWN, Z_95, number, percent, variables, with_interval
from sar_spark.results.model import ModelRecord


def coefficient_table(model: ModelRecord) -> pd.DataFrame:
    """Return a row for each coefficient of each mode, with its error and 95% interval."""
    names, estimate = model.spec.coefficient_names, model.parameters.coefficients.ravel()
    stderr = model.parameters.standard_errors().coefficients.ravel()
    return pd.DataFrame(
        {
            "mode": np.repeat(np.arange(len(model.modes)), len(names)),
            "term": names * len(model.modes),
            "estimate": estimate,
            "stderr": stderr,
            "lower": estimate - Z_95 * stderr,
            "upper": estimate + Z_95 * stderr,
        }
    )


def scipy_systems(model: ModelRecord) -> list[dict[str, Any]]:
    """Return, for each mode, the `scipy.signal.dlti` from each input to x."""
    from scipy.signal import dlti

    def system(a: np.ndarray, c: np.ndarray, delay: int) -> Any:
        # Both polynomials are in powers of z, so each is padded to the longer one's order.
        order = max(len(a), delay + len(c) - 1)
        numerator = np.trim_zeros(np.pad(c, (0, order + 1 - delay - len(c))), "f")
        denominator = np.pad(np.append(1.0, -a), (0, order - len(a)))
        return dlti(numerator if len(numerator) else [0.0], denominator, dt=model.timing.period)

    return [
        {name: system(mode.a, mode.lags(name), mode.delay(name)) for name in mode.c}
        for mode in model.modes
    ]


def notebook_table(model: ModelRecord) -> str:
    """Return HTML with a column for each mode, and each coefficient's 95% interval."""
    modes, table = model.modes, coefficient_table(model)
    cells = [
        value + f" ({interval})" * bool(interval)
        for value, interval in map(with_interval, table["estimate"], table["stderr"])
    ]
    names = [variable or model.spec.coefficient_name(INTERCEPT) for variable in variables(model)]
    rows = [[name, *cells[place :: len(names)]] for place, name in enumerate(names)]
    stays = [phrases.length_of_time(t, model.timing) if t else UNKNOWN for t in model.dwell_times]
    rows += [
        ["process variance", *(number(mode.process_variance) for mode in modes)],
        ["share", *(percent(mode.share) for mode in modes)],
        ["dwell time", *stays],
    ]
    header = ["", *(phrases.mode_name(model, index) for index in range(len(modes)))]
    heading = (
        f"{phrases.output_name(model)}, by the {model.method} method from "
        f"{phrases.counted(model.data.windows, 'window')}. Noise variance "
        f"{number(model.noise.variance, 4)}. Verdict: {model.verdict.status}."
    )
    if model.method == "given":
        heading = f"{phrases.output_name(model)}, with noise variance {model.noise.variance:g}."
    body = "".join(f"<tr>{_elements('td', row)}</tr>" for row in rows)
    # The classes keep MathJax away from column names that hold a dollar sign.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"{_elements('p', [heading, *model.verdict.reasons])}"
        f"<table><thead><tr>{_elements('th', header)}</tr></thead><tbody>{body}</tbody></table>"
        f"{_elements('p', ['In brackets: 95% intervals.'] * any(mode.stderr for mode in modes))}"
        "</div>"
    )


def _elements(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
