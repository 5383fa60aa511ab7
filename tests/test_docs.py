"""The manual's examples run, a page at a time in an empty folder, and its links lead somewhere."""

import os
import pkgutil
import re
import shlex
import subprocess
import sys
from dataclasses import fields

import pytest

from sar_spark.options.definition import OPTIONS
from sar_spark.options.names import flag
from sar_spark.simulation.settings import SimulateOptions
from tests.conftest import ROOT
from tests.helpers import as_typed

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# The first two start a JVM, and the others walk through whole studies.
SLOW_PAGES = "README.md", "python.md", "cohorts.md", "walks.md"
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[:1] == ["sar-spark"]:
        result = as_typed(*words[1:])
        assert result.code == 0, f"{line}\n{result.err}"
    elif words == ["scripts/test"]:  # that is this very run
        assert os.access("scripts/test", os.X_OK)
    elif words:
        path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
        subprocess.run(["bash", "-c", line], check=True, env=os.environ | {"PATH": path})


def run_examples(text, names):
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_line(line)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    for name in ("conf", "jobs", "scripts"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    if "SparkSession" in page.read_text():
        request.getfixturevalue("spark")  # bound to loopback
    run_examples(page.read_text(), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_code_that_exists():
    text, package = (ROOT / "docs" / "architecture.md").read_text(), ROOT / "sar_spark"
    folders = "|".join(path.parent.name for path in package.glob("*/__init__.py"))
    names = re.findall(rf"`((?:{folders})\.(?!json`|html`)[\w.]+)`", text)
    assert len(names) > 15 and all(pkgutil.resolve_name(f"sar_spark.{name}") for name in names)
    files = re.findall(rf"`((?:{folders})/[\w/]+\.py)`", text)
    assert files and [file for file in files if not (package / file).exists()] == []


def test_every_option_is_in_the_manual():
    text = (ROOT / "docs" / "commands.md").read_text()
    flags = [flag(option.name) for option in (*OPTIONS, *fields(SimulateOptions))]
    assert [name for name in flags if not re.search(rf"`{name}[ `]", text)] == []
