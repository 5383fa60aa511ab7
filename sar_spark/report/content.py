"""Gathers all that one report or plot may show, without what a shareable one must not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sar_spark.model.diagnostics import Diagnostics
from sar_spark.report import limits
from sar_spark.report.chart import MODE_COLOURS, Chart, Key, NothingToDraw
from sar_spark.report.formatting import mode_name
from sar_spark.report.sharing import is_shareable, personal_columns, shareable_model, shareable_run
from sar_spark.report.views import views_of
from sar_spark.results.model import ModelRecord
from sar_spark.results.run import RunRecord
from sar_spark.store.model_file import plain
from sar_spark.store.model_schema import read_diagnostics


class ReportContent(NamedTuple):
    """A model with the data that its report draws.

    All is as it would be read back from the folder, so a fresh and a loaded model give one page.
    """

    model: ModelRecord
    views: dict[str, Any]
    diagnostics: Diagnostics
    run: RunRecord
    shareable: bool
    withheld: Sequence[str] = ()  # columns whose terms the model has lost

    @property
    def modes(self) -> range:
        """The numbers of the modes that are drawn."""
        return range(min(len(self.model.modes), limits.MODES))

    @property
    def mode_keys(self) -> list[Key]:
        """The legend's entry for each of those modes."""
        return [Key(mode_name(self.model, mode), MODE_COLOURS[mode]) for mode in self.modes]


def content_of(model: ModelRecord, shareable: bool = False) -> ReportContent:
    """Return the content of a model's report. With `shareable`, it tells of no individual."""
    shareable = is_shareable(model, shareable)
    views, run = views_of(model, shareable), model._attached.run
    diagnostics = read_diagnostics({**views.get("fit", {}), **plain(model.diagnostics)})
    if not shareable:
        return ReportContent(model, views, diagnostics, run, False)
    withheld = [column for column in personal_columns(model) if column in model.levels]
    return ReportContent(
        shareable_model(model), views, diagnostics, shareable_run(model), True, withheld
    )


def drawable(content: ReportContent, *charts: Callable[[ReportContent], Chart]) -> list[Chart]:
    """Return those of the charts for which there is something to draw."""
    drawn = []
    for chart in charts:
        with suppress(NothingToDraw):
            drawn.append(chart(content))
    return drawn
