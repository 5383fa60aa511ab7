"""A printed command or hint can be pasted into a shell."""

import ast
import re
import shlex
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.conftest import ROOT
from tests.helpers import command, recording


def pasted(line, folder, shell="bash"):
    """The words that the shell makes of it."""
    words = subprocess.check_output([shell, "-c", f"printf '%s\\0' {line}"], cwd=folder)
    return words.decode(errors="surrogateescape").split("\0")[:-1]


@pytest.mark.parametrize(
    "cell", ["can't $(touch x)", "it's `touch x`", "-off", "a\x1b[2J'$(touch x)"]
)
@pytest.mark.parametrize("column", ["y", "time"])
def test_the_hint_for_a_cell_does_what_it_says(cell, column, tmp_path):
    rows = recording(300, step="60s", start="2024-01-01").astype({column: str})
    rows.loc[150, column] = cell
    rows.to_csv(data := tmp_path / "data.csv", index=False)
    words = "identify", data, "--method", "algebraic", "--output", tmp_path / "model"
    hint = re.search(r"add (--missing.*)\.$", command(*words).err)[1]
    assert command(*words, *pasted(hint, tmp_path)).code == 0
    pasted(hint, tmp_path, "sh")
    assert not (tmp_path / "x").exists() and "\x1b" not in hint


@given(st.lists(st.text(st.sampled_from("a '\"\\$`!()\n\t\r\x1b;*é-\udcff")), min_size=1))
def test_a_shell_gives_back_the_words(words):
    from sar_spark.shell import command_text

    line = command_text(words)
    assert pasted(line, ROOT) == words
    assert re.search("[\r\x1b\udcff]", "".join(words)) or shlex.split(line) == words


def test_no_message_puts_a_value_after_a_flag_by_itself():
    found = []
    for path in (ROOT / "sar_spark").rglob("*.py"):
        source = path.read_text()
        found += [path.name] * ("shlex" in source and path.name != "shell.py")
        for node in ast.walk(ast.parse(source)):
            texts = node.values[:-1] if isinstance(node, ast.JoinedStr) else ()
            ends = (re.search(r"--[a-z-]+[ =]$", t.value) for t in texts if type(t) is ast.Constant)
            found += [f"{path.name}:{node.lineno}" for end in ends if end]
    assert found == []
