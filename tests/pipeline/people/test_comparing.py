"""`--compare`: differences that are there are found, and faulty columns are named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import as_given
from sar_spark.passes.people import pooling
from sar_spark.results.population import holm
from tests.helpers import command, recording
from tests.pipeline.people.cohorts import cohort, each

PEOPLE = np.arange(40)


def compared(rows, values, **options):
    model = as_given.identify(
        rows.assign(g=np.array(values)[rows["subject"]]), compare="g", **options
    )
    return model, pd.DataFrame(model.comparison).set_index(["term", "mode", "parameter"])


@pytest.fixture(scope="module")
def few():
    return cohort(12, 100)[0]


def test_the_arms_differ_where_they_were_made_to():
    treated = PEOPLE % 2
    rows = cohort(40, 400, shift=0.3 * treated, stay=0.95 - 0.05 * treated)[0]
    model, found = compared(rows, np.where(treated, "treated", "control"))
    truth = {
        (0, "c_u_1"): 0.3,
        (0, "gain_u"): 0.3 / 0.7,
        (0, "dwell_time"): -10,
        (1, "dwell_time"): -10,
    }
    for (_, *key), row in found.iterrows():
        assert abs(row["estimate"] - truth.get(tuple(key), 0)) < 3 * row["stderr"]
        assert (row["p_adjusted"] < 0.05) == (tuple(key) in truth)
    assert set(found.index.get_level_values("parameter")) <= set(model.subjects.columns)
    assert "10 comparisons made" in " ".join(model.summary(verbose=True).split())
    means = model.subjects.query("mode == 0").groupby("g")["c_u_1"].mean()
    assert found["estimate"]["treated", 0, "c_u_1"] == pytest.approx(
        means.diff()["treated"], abs=1e-4
    )


def test_with_long_recordings_it_is_welchs_test_of_the_separate_fits():
    rows, arm = cohort(14, 3000, spread=0.3)[0], np.arange(14) < 7
    row = compared(rows, 1 * arm, noise_variance=0.1)[1].loc["1", 0, "c_u_1"]
    own = each(as_given.identify(rows, per_subject=True, noise_variance=0.1), "c_u_1")[:, 0]
    peer = stats.ttest_ind(own[arm], own[~arm], equal_var=False)
    assert row["estimate"] / row["stderr"] == pytest.approx(peer.statistic, abs=0.05)
    assert row["p_value"] == pytest.approx(peer.pvalue, abs=0.03)


def test_shares_of_known_modes_are_compared_as_counted():
    rows = recording(200, subjects=12, process_variance=0.2).astype({"subject": int})
    row = compared(rows, np.arange(12) % 2, mode_by="mode")[1].loc["1", 1, "share"]
    shares = rows.query("time > 0").groupby("subject")["mode"].mean()
    peer = stats.ttest_ind(shares[1::2], shares[::2], equal_var=False)
    assert row["estimate"] / row["stderr"] == pytest.approx(peer.statistic, rel=1e-4)


def test_a_number_gives_slopes_in_its_own_unit():
    age = 20.0 + PEOPLE
    rows = cohort(40, 300, shift=0.02 * (age - 40))[0]
    model, found = compared(rows, age)
    row = found.loc["g", 0, "c_u_1"]
    assert abs(row["estimate"] - 0.02) < 3 * row["stderr"] < 0.006
    assert model.groups["centre"] == 39.5 and list(each(model, "g")[:, 0]) == list(age)
    months = compared(rows, 12 * age)[1]
    np.testing.assert_allclose(12 * months["estimate"], found["estimate"], rtol=1e-4)


@pytest.mark.parametrize(
    ("values", "terms"),
    [
        (["b", "c", "a"], ["b", "c"]),
        ([10, 9], ["10"]),
        ([True, False], ["true"]),
        ([1, 2, 3], ["2", "3"]),
        ([1, 2, 3.5], ["g"]),
    ],
)
def test_each_level_is_set_against_the_first(few, values, terms):
    assert list(compared(few, values * 6)[1].index.unique("term")) == terms


def test_a_blank_is_no_value_and_a_subject_with_none_is_left_out(few):
    rows = few.assign(g=np.where(few["subject"] % 2, "b", "a"))
    rows["g"] = rows["g"].where((rows["time"] == 0) & (rows["subject"] != 3))
    model = as_given.identify(rows, compare="g")
    assert [level["subjects"] for level in model.groups["levels"]] == [6, 5]
    assert "Left out for having no g: 1 subject." in " ".join(model.summary(verbose=True).split())
    assert model.subjects.query("subject == 3")["status"].tolist() == ["ok", "ok"]


def test_groups_that_differ_only_in_case_get_a_note(few, caplog):
    compared(few, ["Sham", "sham", "true"] * 4)
    assert "'Sham' and 'sham' count as different values of g" in caplog.text


@pytest.mark.parametrize("thousand", ["1", "1\u00a0"])
def test_decimal_commas_are_numbers(few, tmp_path, thousand):
    rows = few.assign(g=1100 + 1.5 * few["subject"])
    written = rows.assign(g=[f"{thousand}{g - 1000}".replace(".", ",") for g in rows["g"]])
    written.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    found, expected = (as_given.identify(d, compare="g").comparison for d in (tmp_path, rows))
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), atol=1e-5)


def test_the_groups_may_be_folders(few, tmp_path):
    few.assign(arm=few["subject"] % 2).to_parquet(tmp_path, partition_cols=["arm"])
    assert {found["term"] for found in as_given.identify(tmp_path, compare="arm").comparison} == {
        "1"
    }


@pytest.mark.parametrize(
    ("values", "flags", "cause"),
    [
        ("(subject + (time > 50) * (subject == 5)) % 2", "", "both '0' and '1' for subject '5'"),
        ("time", "", "constant within a subject"),
        ("subject * 0", "", "holds only '0'"),
        ("1 * (subject == 4)", "", "g = '1' has 1"),
        ("subject % 2", "--covariate g", "the column of --covariate"),
        ("subject % 2", "--compare y", "the column of the output"),
        ("subject % 2", "--compare arm", "no column 'arm'"),
    ],
)
def test_a_column_that_cannot_be_compared_is_named(few, tmp_path, values, flags, cause):
    few.assign(g=few.eval(values, engine="python")).to_csv(tmp_path / "a.csv", index=False)
    words = (
        *["--compare", "g"] * ("--compare" not in flags),
        *flags.split(),
        "--output",
        tmp_path / "model",
    )
    result = command("identify", tmp_path / "a.csv", *words)
    assert result.code == 2 and cause in result.err
    assert not (tmp_path / "model").exists()


def test_the_groups_do_not_sway_how_anyone_is_decoded(few, monkeypatch):
    """On real data that gave twice the false findings."""
    priors, real = [], pooling.evidence_of
    monkeypatch.setattr(pooling, "evidence_of", lambda *a: priors.append(a[2][0]) or real(*a))
    compared(few, ["a", "b"] * 6)
    count = len(priors)
    as_given.identify(few, pool=True)
    np.testing.assert_array_equal(priors[:count], priors[count:])


def test_a_small_group_gets_a_warning(few):
    model = compared(few, ["a"] * 9 + ["b"] * 3)[0]
    assert model.verdict.status == "warning" and "only 3 subjects" in model.verdict.reasons[0]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_the_adjustment_is_holms(p_values):
    expected = [
        max(min(1, q * sum(r >= q for r in p_values)) for q in p_values if q <= p) for p in p_values
    ]
    np.testing.assert_allclose(holm(p_values), expected)
