"""The structure of a scheduled run: the stored choice, and a new look as the windows double."""

from __future__ import annotations

from dataclasses import replace

from sar_spark.engine.progress import log
from sar_spark.incremental.changes import changed_options
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.options.names import flag
from sar_spark.options.spec import HOLDING
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.choosing import Choice, set_beyond
from sar_spark.pipeline.fitting import checked_sample, chooser_on, has_same_windows
from sar_spark.pipeline.reading.opening import cycles_of
from sar_spark.pipeline.requirements import spec_for
from sar_spark.report.phrases import change_of_flags
from sar_spark.store.model_schema import read_diagnostics
from sar_spark.store.state_schema import Manifest, StoredChoice


def changed_flags_since(last: Manifest, given: Options) -> list[str]:
    """Return the flags that make tonight's structure or reading another than the state's."""
    settings, stored = given.settings(), last.choice
    if stored and not given.chooses:  # as with the command that the search has printed
        return changed_options(settings, _as_fixed(last, stored))
    changed = changed_options(settings, last)
    if stored is None or stored.windows is None:
        return changed + ["--fixed"] * (stored is None and given.chooses)
    # To name the value that was chosen changes nothing.
    held = (name for name in HOLDING & given.stated if name not in settings)
    overruled = [flag(name) for name in held if stored.options.get(name) is not None]
    agreed = [flag(name) for name, value in stored.options.items() if settings.get(name) == value]
    return [name for name in changed if name not in agreed] + overruled


def _as_fixed(last: Manifest, stored: StoredChoice) -> Manifest:
    def chosen(settings: dict[str, object]) -> dict[str, object]:
        return _applied(Options.parse(settings), stored).settings()

    return replace(last, given=chosen(last.given), settings=chosen(last.settings))


def _applied(options: Options, stored: StoredChoice) -> Options:
    return options.changed({**stored.options, "fixed": True, "select": False, "refine": False})


def kept_choice(options: Options, stored: StoredChoice | None, earlier: Model | None) -> Choice:
    """Return the state's choice, with what the earlier model tells of its search."""
    if stored is None or not options.chooses:
        return Choice(options)
    chosen = _applied(options, stored)
    if earlier is None:
        return Choice(chosen, None if stored.windows is None else [], set_beyond(chosen, options))
    tried = read_diagnostics(earlier.diagnostics).selection
    return Choice(chosen, earlier.refinement, earlier.chosen, tried)


def stored_choice(choice: Choice, options: Options, windows: int | None) -> StoredChoice | None:
    if not options.chooses:
        return None
    settings = choice.options.settings()
    return StoredChoice(
        {name: settings.get(name) for name in set_beyond(choice.options, options)}, windows
    )


def is_due(stored: StoredChoice | None, windows: int) -> bool:
    return bool(stored and stored.windows is not None and windows >= 2 * stored.windows)


def better_choice(
    dataset: Dataset, totals: Totals, options: Options, kept: Choice
) -> Choice | None:
    """Search the stored sample, which needs no file. Its non-wear stays as it was read."""
    sample = checked_sample(totals, kept.options, dataset, is_all=False)
    given = options.changed({"non_wear": kept.options.non_wear})
    found = chooser_on(totals, sample, given, spec_for(given, dataset)).in_place_of(
        totals.work.spec
    )
    return found and found._replace(chosen=set_beyond(found.options, options))


def switch_in_place(dataset: Dataset, totals: Totals, old: Choice, new: Choice) -> bool:
    """Give the totals another structure, if they hold its windows. Returns whether they do.

    The subjects' sums are those of the old one, and only the files could make them anew.
    """
    sums, spec = totals.work, spec_for(new.options, dataset)
    is_alike = has_same_windows(sums.spec, spec) and spec.transform == sums.spec.transform
    if not is_alike or old.options.per_subject or new.options.per_subject:
        log.warning(
            "The data would now be fitted better %s. That needs files that are gone, so the "
            "structure stays. Bring them back and give --rebuild-state, or begin a new state.",
            _change(old.options, new.options),
        )
        return False
    cycles = cycles_of(spec.cycles, dataset.preparation.sampling)
    sums.preparation = dataset.preparation = replace(dataset.preparation, cycles=cycles)
    sums.spec = spec
    return True


def announce_change(old: Options, new: Options) -> None:
    if change := _change(old, new):
        log.warning("The structure changes: the model is now fitted %s.", change)


def _change(old: Options, new: Options) -> str:
    return change_of_flags(*changed_flags(old, new))
