"""`report.html`."""

from html import escape

from sar_spark.results.model import Model


def render(model: Model, shareable: bool) -> str:
    return f"<!doctype html><meta charset=utf-8><pre>{escape(model.summary())}</pre>\n"
