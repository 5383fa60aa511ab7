"""Renders `report.html`: one file that has no script and requests nothing else."""

from __future__ import annotations

import base64
import hashlib
import pkgutil
from functools import cache

import jinja2

from sar_spark.report.blocks import Block, Command, Equation, Paragraph, Row, Section, TextTable
from sar_spark.report.brief import PART_NAMES, TRUST, trusted_effects
from sar_spark.report.chart import MODE_COLOURS, Chart
from sar_spark.report.conclusions import clear_differences, next_step
from sar_spark.report.content import ReportContent, content_of, drawable
from sar_spark.report.descriptions import cautions, describe_modes
from sar_spark.report.formatting import clipped, measured_name
from sar_spark.report.page import svg
from sar_spark.report.phrases import ALERTS, counted
from sar_spark.report.sections import (
    checks,
    cohort,
    drift,
    dynamics,
    effects,
    fit,
    forecasts,
    groups,
    modes,
    noise,
    population,
    provenance,
    recording,
    rhythm,
    terms,
)
from sar_spark.results.model import ModelRecord

# They follow the effects, the modes' descriptions and the verdict.
_SECTIONS = {
    "Forecasts": forecasts,
    "Groups": groups,
    "Population": population,
    "Recording": recording,
    "Daily and weekly rhythm": rhythm,
    "Equations": modes,
    "Odds": terms,
    "Checks": checks,
    "Measurement noise": noise,
    "Dynamics": dynamics,
    "Fit": fit,
    "Cohort": cohort,
    "Scheduled runs": drift,
    "Data and settings": provenance,
}
# What page.html and page.css call each block.
_KINDS = {
    Paragraph: "paragraph",
    Command: "command",
    TextTable: "table",
    Equation: "equation",
    Chart: "chart",
}
_MEANINGS = {
    "ok": "No check found a reason to doubt this model. Judge whether it makes sense.",
    "warning": "Use this model with care. The checks found the following.",
    "unreliable": "Do not rely on this model until the following is put right.",
    "unchecked": "This model comes with no record of a fit, so nothing was checked against data.",
}


def render(model: ModelRecord, shareable: bool) -> str:
    """Return the page of a model. With `shareable`, it tells of no individual."""
    content = content_of(model, shareable)
    model = content.model  # which has lost what must not be shown
    sections = [Section(title, list(part.blocks(content))) for title, part in _SECTIONS.items()]
    status = model.verdict.status if model.data.rows or model.verdict.reasons else "unchecked"
    style = _style()
    page = _template().render(
        title=f"{counted(len(model.modes), 'mode')} of {measured_name(model)}",
        alert=ALERTS.get(status, ""),
        effects=list(trusted_effects(model)),
        effect_charts=drawable(content, effects.effects),
        descriptions=list(describe_modes(content)),
        cautions=" ".join(cautions(content)),
        differences=list(clear_differences(content)),
        next_step=next_step(content),
        lead=_lead(content),
        status=status,
        trust=[
            (PART_NAMES[p], TRUST[own]) for p, own in model.verdict.trust.items() if p in PART_NAMES
        ],
        meaning=_MEANINGS.get(status, ""),
        reasons=model.verdict.reasons,
        sections=[section for section in sections if section.blocks],
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="backslashreplace").decode()


def _lead(content: ReportContent) -> str:
    """Return the sentences under the title, which say what was fitted to what."""
    model, data = content.model, content.model.data
    text = "A switched autoregressive model"
    if data.rows:
        text += f", fitted by the {clipped(model.method)} method to {counted(data.rows, 'row')}"
        text += f" of {data.subjects:,} subjects" * (data.subjects > 1)
    if content.shareable:
        text += ". This report is for sharing: it leaves out recordings, subjects and file names"
        text += ", though the model itself describes a single subject" * (data.subjects == 1)
    return f"{text}."


def _classes(block: Block | Row) -> str:
    """Return the CSS classes of a block or a row."""
    names = {}
    if isinstance(block, Row | Equation) and block.mode is not None:
        names = {"mode": True, f"mode{block.mode}": True}
    if isinstance(block, Row):
        names["chosen"] = block.chosen
    elif isinstance(block, TextTable):
        names |= {"numeric": block.numeric, "wide": block.wide}
    elif isinstance(block, Chart):
        names |= {"square": block.panels[0].square, "wide": block.wide or block.columns > 1}
    else:
        names |= {_kind(block): True, "wide": True}
    return " ".join(name for name, applies in names.items() if applies)


def _kind(block: Block) -> str:
    return _KINDS[type(block)]


def _resource(name: str) -> str:
    """Read a file of this package through its loader, which may be that of a zip."""
    content = pkgutil.get_data("sar_spark.report.page", name)
    assert content is not None
    # A browser hashes the style after it has turned each line end into a line feed.
    return content.decode().replace("\r\n", "\n")


def _style() -> str:
    colours = (f".mode{mode} {{ --mode: {colour}; }}\n" for mode, colour in enumerate(MODE_COLOURS))
    return _resource("page.css") + svg.STYLE + "".join(colours)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        optimized=False,  # optimising costs more than the one rendering gains
    )
    environment.filters |= {
        "anchor": lambda title: title.lower().replace(" ", "-"),
        "classes": _classes,
        "kind": _kind,
    }
    return environment.from_string(_resource("page.html"), {"draw": svg.draw, "swatch": svg.swatch})
