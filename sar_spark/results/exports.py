"""A model in other libraries' terms."""

from __future__ import annotations

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from sar_spark.results import wording
from sar_spark.results.model import Model
from sar_spark.results.modes import coefficient_names, joined, structure_of

Z_95 = 1.959963984540054


def coefficient_table(model: Model) -> pd.DataFrame:
    structure = structure_of(model)
    unknown = np.full(structure.width, np.nan)
    estimate = np.concatenate([joined(mode, structure) for mode in model.modes])
    stderr = np.concatenate(
        [joined(mode.stderr, structure) if mode.stderr else unknown for mode in model.modes]
    )
    return pd.DataFrame(
        {
            "mode": np.repeat(np.arange(structure.modes), structure.width),
            "term": coefficient_names(structure, model.inputs) * structure.modes,
            "estimate": estimate,
            "stderr": stderr,
            "lower": estimate - Z_95 * stderr,
            "upper": estimate + Z_95 * stderr,
        }
    )


def scipy_systems(model: Model) -> list[dict[str, Any]]:
    from scipy.signal import dlti

    def system(a: np.ndarray, c: np.ndarray) -> Any:
        # Both polynomials are in powers of z, so each is padded to the longer one's order.
        order = max(len(a), len(c))
        numerator = np.trim_zeros(np.pad(c, (0, order - len(c))), "f")
        denominator = np.pad(np.append(1.0, -a), (0, order - len(a)))
        return dlti(numerator if len(numerator) else [0.0], denominator, dt=model.timing.period)

    return [{name: system(mode.a, c) for name, c in mode.c.items()} for mode in model.modes]


def notebook_table(model: Model) -> str:
    heading = (
        f"{wording.output_name(model)} by {model.method}: noise variance "
        f"{model.noise.variance:.4g}, {wording.counted(model.data.windows, 'window')}, "
        f"verdict {model.verdict.status}."
    )
    lines = "".join(f"<p>{escape(line)}</p>" for line in (heading, *model.verdict.reasons))
    table = coefficient_table(model).to_html(index=False, na_rep="", float_format="{:.4g}".format)
    # The classes keep MathJax away from column names that hold a dollar sign.
    return f'<div class="tex2jax_ignore mathjax_ignore">{lines}{table}</div>'
