from dataclasses import replace

import pytest

from benchmarks import as_given
from tests.helpers import recording
from tests.report.models import FORMULA, HOSTILE, SCRIPT, SUM, cohort_rows, history_of


@pytest.fixture(scope="package")
def rows():
    return cohort_rows()


@pytest.fixture(scope="package")
def study(rows, tmp_path_factory):
    """A model with every section, and its folder. Tests change neither."""
    place = tmp_path_factory.mktemp("study")
    rows.to_parquet(file := place / "person-a and others.parquet")
    model = as_given.identify(file, intercept=True, per_subject=True, engine="local")
    # The search's own model has drivers, and so no moment table to draw.
    model.diagnostics["selection"] = as_given.identify(rows, select=True).diagnostics["selection"]
    model._attached.run = replace(model._attached.run, history=history_of(model, 5))
    model.save(place / "model")
    return model, place / "model"


@pytest.fixture(scope="package")
def trial(tmp_path_factory):
    """Two arms of six, with hostile names."""
    place, rows = tmp_path_factory.mktemp("trial"), recording(300, subjects=12, variation=0.1)
    rows["arm"] = [(SCRIPT, FORMULA)[int(subject) % 2] for subject in rows["subject"]]
    rows["subject"] = "person-" + rows["subject"].astype(str)
    return as_given.identify(rows, compare="arm", output=place), place


@pytest.fixture(scope="package")
def hostile(tmp_path_factory):
    """Hostile text as the names of columns, subjects, modes and files."""
    place = tmp_path_factory.mktemp("hostile")
    rows = cohort_rows([" ".join(HOSTILE)])
    rows["mode"] = [(SCRIPT, FORMULA)[mode] for mode in rows["mode"]]
    rows[SUM] = rows["u"].to_numpy()[::-1]
    file = place / " ".join(HOSTILE) / "data.parquet"  # the slash in the script makes two folders
    file.parent.mkdir(parents=True)
    rows.rename(columns={"y": FORMULA, "u": SCRIPT}).to_parquet(file)
    options = {"y": FORMULA, "u": [SCRIPT, SUM], "mode_by": "mode", "per_subject": True}
    model = as_given.identify(file, intercept=True, engine="local", **options)
    model._attached.run = replace(model._attached.run, history=history_of(model, 3))
    model.save(place / "model")
    return model, place / "model"
