"""What the summary and the page open with, against the true modes of the data."""

import re
import shlex

import numpy as np
import pytest

from benchmarks import as_given
from sar_spark.options.command_line import with_flags
from tests.helpers import command, recording
from tests.report.models import cohort_rows


def flat(text):
    return " ".join(text.split())


def figures(pattern, text):
    """For each match, the numbers that stand at the pattern's # signs."""
    found = re.findall(re.escape(pattern).replace(r"\#", r"(-?\d+(?:\.\d+)?)"), flat(text))
    return np.array(found, float)


def test_levels_and_hours_are_those_of_the_true_modes(study, rows):
    text = study[0].summary(verbose=True)
    levels = figures("is typically #, and from # to # in 8 of 10", text)
    expected = rows.groupby("mode")["y"].quantile([0.5, 0.1, 0.9]).to_numpy().reshape(2, 3)
    np.testing.assert_allclose(levels, expected[::-1], atol=0.15)
    assert text.index("Mode 1, the lowest") < text.index("Mode 0, the highest")
    means = [mode.level for mode in study[0].modes]
    np.testing.assert_allclose(means, rows.groupby("mode")["y"].mean(), atol=0.05)
    assert figures("commonest from #:00 to #:00", text).tolist() == [[20, 8], [8, 20]]
    np.testing.assert_allclose(figures("holds #% of the time and lasts # h", text), [[50, 12]] * 2)


def test_no_hour_is_named_where_the_modes_ignore_the_clock():
    for seed in range(5):
        rows = recording(5000, stay=0.99, step="60s", start="2024-01-01", seed=seed)
        assert as_given.identify(rows).summary(verbose=True).count("No time of day stands out") == 2


def test_the_parts_come_in_the_order_of_a_readers_questions(study):
    page = (study[1] / "report.html").read_text().partition("<body")[2]
    for text in study[0].summary(verbose=True), page:
        places = [text.index(word) for word in (" y by ", "typically", "erdict", "Next", "x[k")]
        assert places == sorted(places)


def test_a_rare_input_keeps_its_mean():
    rows = recording(5000)
    rows["message"] = np.random.default_rng(0).random(len(rows)) < 0.02
    text = as_given.identify(rows.astype({"message": int}), u=["u", "message"]).summary(
        verbose=True
    )
    np.testing.assert_allclose(figures("message averages #", text), [0.02, 0.02], atol=0.007)


def test_levels_are_counts_again_after_a_transform():
    rows = cohort_rows().assign(y=lambda rows: np.expm1(rows["y"].clip(0) / 2).round())
    text = as_given.identify(rows, transform="log1p", intercept=True, mode_by="mode").summary(
        verbose=True
    )
    typical = figures("y is typically #,", text)[0]
    assert typical == pytest.approx(rows.query("mode == 0")["y"].median(), rel=0.1)
    zeros = figures("y is 0 in #% of the samples", text)[0]
    assert zeros == pytest.approx(100 * (rows.query("mode == 1")["y"] == 0).mean(), abs=2)


def test_the_last_values_error_is_that_of_the_differences(study, rows):
    expected = np.sqrt((rows.groupby("subject")["y"].diff() ** 2).mean())
    assert study[0].diagnostics["against_linear"]["last_value_rmse"] == pytest.approx(expected)


def test_each_next_command_runs_as_printed_and_the_last_one_decodes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = recording(5000, process_variance=0.2)
    rows.assign(u=rows["u"].shift(1)).to_csv("my data.csv", index=False)
    words, seen = ["identify", "my data.csv", "--output", "the model"], []
    while words[0] == "identify" and len(seen) < 4:
        seen.append(words := shlex.split(command(*words).err.splitlines()[-1])[1:])
    assert "--delay 0" in shlex.join(seen[0]) and words[0] == "decode"
    assert command(*words).code == 0 and (tmp_path / "modes.csv").exists()


def test_decoding_is_not_the_next_step_where_the_data_contradict_an_option():
    model = as_given.identify(recording(5000, process_variance=0.2), common="c")
    assert "restrictions" in [c["name"] for c in model.verdict.checks if not c["passed"]]
    assert "Next: Run it again without the option" in model.summary(verbose=True)


@pytest.mark.parametrize(
    ("given", "flags", "result"),
    [
        ("--na 1 --u a --u b", "--na 2", "--u a --u b --na 2"),
        ("--cycle 24h:1 --cycle 7d", "--cycle 1d:3", "--cycle 7d --cycle 1d:3"),
        ("--switch-by a", "--switch-by a --switch-by b", "--switch-by a --switch-by b"),
    ],
)
def test_advice_replaces_what_it_changes_and_keeps_the_rest(given, flags, result):
    words = with_flags(f"identify in.csv {given} --output m".split(), flags.split())
    assert " ".join(words) == f"identify in.csv {result} --output m"
