"""`--join`, against the one table that pandas makes of the same files."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from tests.helpers import assert_same_model, command, recording
from tests.incremental.nights import Nights

QUICK = {"method": "algebraic"}
KEYS = ["subject", "time"]


def assert_same_fit(one, other):
    assert (one.data.windows, one.data.subjects) == (other.data.windows, other.data.subjects)
    assert_same_model(replace(one, data=other.data), other, 1e-7)


@pytest.fixture(scope="module")
def whole():
    frame = recording(600, subjects=6)[["subject", "time", "y", "u"]]
    return frame.assign(
        subject="p" + frame.subject.astype(str),
        time=pd.Timestamp("2024-03-14") + pd.to_timedelta(frame.time, "min"),
    )


@pytest.fixture(scope="module")
def arms(whole):
    people = sorted(set(whole.subject))
    return pd.DataFrame(
        {
            "subject": people,
            "arm": ["a", "b"] * 3,
            "age": [30, 41, 52, 35, 47, 60],
            "start": "2024-03-01",
        }
    )


@pytest.fixture(
    params=["local", pytest.param("spark", marks=[pytest.mark.spark_short, pytest.mark.slow])]
)
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


def saved(folder, **frames):
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return [folder / f"{name}.csv" for name in frames]


def test_a_join_is_the_merged_table_and_counts_the_rows_left_alone(whole, tmp_path, engine):
    y = whole[[*KEYS, "y"]].drop(whole.index[::17]).query("subject != 'p2'")
    y.loc[y.index[::50], "y"] = np.nan
    u = whole[[*KEYS, "u"]].drop(whole.index[::29]).sample(frac=1, random_state=0)
    main, joined = saved(tmp_path, y=y, u=u.rename(columns={"subject": "Id", "time": "minute"}))
    model = as_given.identify(main, join=joined, engine=engine, partitions=3, **QUICK)
    assert_same_fit(model, as_given.identify(y.merge(u, how="left"), **QUICK))
    sides = y.merge(u, how="outer", indicator=True)["_merge"].value_counts()
    assert (model.data.unmatched, model.data.unmatched_joined) == (
        sides.left_only,
        sides.right_only,
    )
    assert (model.data.missing, model.data.rows) == (y.y.isna().sum(), len(y) + len(u))
    assert f"{sides.left_only} rows found no partner" in model.summary(verbose=True)


def two_rates(whole):
    """y every 20 seconds, with a long stretch of zeros; u every minute."""
    parts = [
        whole.assign(time=whole.time + pd.Timedelta(seconds=s), y=whole.y + s / 9)
        for s in (5, 25, 45)
    ]
    y = pd.concat(parts).sort_values(KEYS, ignore_index=True)[[*KEYS, "y"]]
    y.loc[300:599, "y"] = 0
    return y, whole[[*KEYS, "u"]]


@pytest.mark.parametrize("stacked", [False, True])
def test_each_side_is_put_on_the_grid_at_its_own_rate(whole, stacked):
    y, u = two_rates(whole)
    options = {"epoch": "2min", "aggregate": "u=sum", "non_wear": "90min"} | QUICK
    data = {"data": pd.concat([y, u])} if stacked else {"data": y, "join": u}
    model = as_given.identify(**data, **options)
    grid = [pd.Grouper(key="subject"), pd.Grouper(key="time", freq="2min")]
    table = pd.concat([y[y.y != 0].groupby(grid).mean(), u.groupby(grid).sum()], axis=1)
    assert_same_fit(model, as_given.identify(table.reset_index(), **QUICK))
    assert (model.data.non_wear, model.data.missing) == (300, 0)


def test_a_finer_input_is_put_on_the_grid_of_y_and_that_is_told(whole):
    y, u = whole[whole.time.dt.minute % 2 == 0][[*KEYS, "y"]], whole[[*KEYS, "u"]]
    model = as_given.identify(y, join=u, **QUICK)
    means = u.groupby(["subject", pd.Grouper(key="time", freq="2min")]).mean().reset_index()
    assert_same_fit(model, as_given.identify(y.merge(means), **QUICK))
    assert model.data.unmatched_joined == 0 and "--epoch 2min" in model._attached.run.notes[-1]


def test_rows_that_are_a_few_seconds_apart_meet_in_an_epoch(whole):
    y, u = whole[[*KEYS, "y"]], whole[[*KEYS, "u"]]
    model = as_given.identify(y, join=u.assign(time=u.time + pd.Timedelta("9s")), **QUICK)
    assert_same_fit(model, as_given.identify(whole, **QUICK))


def test_a_model_remembers_its_join(whole, tmp_path):
    past = whole[whole.time < "2024-03-14 09:50"]
    main, joined = saved(tmp_path, y=past[[*KEYS, "y"]], u=whole[[*KEYS, "u"]])
    as_given.identify(main, join=joined, output=(model := tmp_path / "model"), **QUICK)
    table = whole.assign(y=past.y)
    pd.testing.assert_frame_equal(sar_spark.decode(model, main), sar_spark.decode(model, table))
    ahead = [sar_spark.forecast(model, data, steps=5) for data in (main, table)]
    pd.testing.assert_frame_equal(*ahead)
    result = command("decode", model, main, "--output", joined)
    assert result.code == 2 and len(pd.read_csv(joined)) == len(whole)
    joined.rename(moved := tmp_path / "moved.csv")
    with pytest.raises(InputError, match="was fitted with --join"):
        sar_spark.score(model, main)
    assert sar_spark.score(model, main, join=moved) == sar_spark.score(model, table)


def test_a_table_of_subjects_gives_covariates_modes_and_conditions(whole, arms, tmp_path, engine):
    main, joined = saved(tmp_path, rows=whole, arms=arms[1:].rename(columns={"subject": "ID"}))
    table = whole.merge(arms[1:], how="left")
    for options in {"covariate": ["age", "arm"]}, {"mode_by": "arm"}, {"where": "age>40"}:
        options |= {"modes": None if "mode_by" in options else 1} | QUICK
        model = as_given.identify(main, join=joined, engine=engine, **options)
        assert_same_fit(model, as_given.identify(table, **options))
        assert model.data.unmatched == 600 * ("where" not in options)


def test_the_arms_of_a_trial_reach_compare(whole, arms, tmp_path):
    y, u = whole[[*KEYS, "y"]].query("subject != 'p5'"), whole[[*KEYS, "u"]]
    saved(tmp_path, y=y, arms=arms)
    model = as_given.identify(tmp_path, join=[u, tmp_path / "arms.csv"], compare="arm", modes=1)
    plain = as_given.identify(y.merge(u).merge(arms), compare="arm", modes=1)
    pd.testing.assert_frame_equal(pd.DataFrame(model.comparison), pd.DataFrame(plain.comparison))
    assert model.population.data.subjects == 5


def test_spark_dataframes_join(whole, arms, spark):
    frame = whole.assign(time=whole.groupby("subject").cumcount())
    y, u, people = map(spark.createDataFrame, (frame[[*KEYS, "y"]], frame[[*KEYS, "u"]], arms))
    model = as_given.identify(y, join=[u, people], where="arm=a", **QUICK)
    assert_same_fit(model, as_given.identify(frame.merge(arms), where="arm=a", **QUICK))


def test_a_table_of_subjects_may_name_the_files(whole, arms, tmp_path):
    people = {name: rows.drop(columns="subject") for name, rows in whole.groupby("subject")}
    *files, table = saved(tmp_path, **people, scores=arms.rename(columns={"subject": "number"}))
    asked = {"covariate": "age", "modes": 1}
    model = as_given.identify(files, subject_from_filename=True, join=table, **asked)
    assert_same_fit(model, as_given.identify(whole.merge(arms), **asked))


def test_a_quantity_whose_column_has_another_name_is_told_of(whole, tmp_path):
    rows = whole.query("subject == 'p1'").rename(columns={"y": "beats", "u": "steps"})
    saved(tmp_path, heart_rate=rows[["time", "beats"]], steps=rows[["time", "steps"]])
    with pytest.raises(InputError, match=r"files of heart_rate have no column.*'time', 'beats'"):
        as_given.identify(tmp_path, y="heart_rate", u="steps")


def test_files_that_name_a_quantity_and_a_subject_are_one_table(whole, tmp_path):
    for subject, rows in whole.groupby("subject"):
        for column, quantity in ("y", "heart_rate"), ("u", "steps"):
            table = rows[["time", column]].rename(columns={column: "value"})
            table.to_csv(tmp_path / f"{subject}_{quantity}.csv", index=False)
    options = {"y": "heart_rate", "u": "steps", "subject_from_filename": True} | QUICK
    assert_same_fit(as_given.identify(tmp_path, **options), as_given.identify(whole, **QUICK))
    with pytest.raises(InputError, match="several quantities"):
        as_given.identify(tmp_path, y="value", subject_from_filename=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda u: u.assign(subject=u.subject.str.upper()), "3,600 rows found no partner"),
        (lambda u: u.assign(time=range(len(u))), "is dates, but that of --join .* is a count"),
        (lambda u: u.drop(columns="subject"), "no column 'subject' to match"),
        (lambda u: u.drop(columns="time"), "one value for each subject, but 'u' has several"),
        (lambda u: u.rename(columns={"u": "v"}), "gives no column that this run reads.*--events"),
        (lambda u: pd.concat([u, u[:1].assign(u=9)]), "Two rows share.*--repeats"),
    ],
)
def test_a_join_that_cannot_be_made_says_why(whole, change, cause):
    with pytest.raises(InputError, match=cause):
        as_given.identify(whole[[*KEYS, "y"]], join=change(whole[[*KEYS, "u"]]), **QUICK)


def arriving(whole, folder, **options):
    """Three stretches of each side. Gives what adds files and checks the night against all."""
    y, u = two_rates(whole.query("subject < 'p2'"))
    cuts = pd.to_datetime(["2024-03-14 03:20", "2024-03-14 06:40"])
    parts = {
        f"{side}{n}": rows[cuts.searchsorted(rows.time, "right") == n]
        for side, rows in (("y", y), ("u", u))
        for n in range(3)
    }
    nights, joined = Nights(folder, None), folder / "u"
    joined.mkdir()
    options = {"join": joined, "epoch": "2min", "aggregate": "u=sum", "modes": 1} | options

    def night(*names):
        for name in names:
            parts[name].to_parquet((nights.data if name[0] == "y" else joined) / f"{name}.parquet")
        model = nights.run(**options, output=None)
        assert_same_model(model, nights.full(**options | {"engine": "local"}), 1e-7)
        return model, nights.history()[-1]

    return night


@pytest.mark.parametrize("order", list(permutations(["y1", "u1", "y2", "u2"]))[::4])
def test_files_arrive_on_either_side_in_any_order(whole, tmp_path, order):
    night = arriving(whole, tmp_path)
    night("y0", "u0")
    assert [night(name)[0].data for name in order][-1].unmatched == 0


def test_a_night_that_brings_both_sides_reads_no_old_file(whole, tmp_path, engine):
    night = arriving(whole, tmp_path, engine=engine)
    night("y0", "u0")
    assert not night("y2", "u2")[1]["rebuilt"]
    assert not night("u1")[1]["rebuilt"]
    assert "partners" in night("y1")[1]["rebuilt"]


def test_a_later_table_of_subjects_reaches_the_rows_read_before(whole, arms, tmp_path):
    nights, joined = Nights(tmp_path, [whole]), tmp_path / "arms"
    joined.mkdir()
    options = {"join": joined, "covariate": "age", "modes": 1}
    saved(joined, first=arms[:4])
    assert nights.add(0).run(**options).data.unmatched == 1200
    saved(joined, second=arms[4:])
    assert_same_model(nights.run(**options), nights.full(**options))
    assert nights.run(modes=1).data.unmatched == 0
