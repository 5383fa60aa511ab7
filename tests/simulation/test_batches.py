from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sar_spark.errors import InputError
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec
from sar_spark.simulation import (
    PAPER,
    Scenario,
    arrays,
    dynamics,
    generate,
    noise_peaks,
    pieces,
    schema,
    true_systems,
)
from sar_spark.simulation.settings import PRESETS

COHORT = replace(PRESETS["study"], subjects=5, samples=3000)


def one_input(*modes, **fields):
    """A system from the (a..., c) of each mode."""
    spec = Spec(len(modes), len(modes[0]) - 1)
    return Parameters.of_one_output(spec, np.array(modes, float), 0.1, **fields)


def residuals(scenario):
    """x less the model's equation, a row at a time from the published truth; and the modes."""
    data, spec = arrays(scenario), scenario.system.spec
    truth = true_systems(scenario).to_pylist()
    result = []
    for k, mode in enumerate(data["mode"]):
        subject, sample = divmod(k, scenario.samples)
        if sample >= spec.lags:
            own = truth[subject * spec.modes + mode]
            value = own["intercept"]
            value += sum(own[f"a{j}"] * data["x"][k - j] for j in range(1, spec.na + 1))
            for name in scenario.inputs:
                lags = range(1, spec.nc + 1)
                value += sum(own[f"c_{name}_{j}"] * data[name][k - j] for j in lags)
            result.append((data["x"][k] - value, mode))
    return np.array(result).T


def assert_same(left, right):
    assert left.keys() == right.keys()
    for name, values in left.items():
        if name in ("x", "y"):
            np.testing.assert_allclose(values, right[name], rtol=1e-11, atol=1e-11)
        else:
            np.testing.assert_array_equal(values, right[name])


@given(
    st.builds(
        Spec,
        *(st.integers(*r) for r in [(1, 3), (0, 3), (1, 3)]),
        st.sampled_from([(), ("p",), ("p", "q")]),
        st.booleans(),
    ),
    st.sampled_from([7, 50, 1000]),
    st.sampled_from([0.0, 0.05]),
)
def test_the_equation_holds_for_any_structure(spec, piece_rows, variation):
    spec = replace(spec, nc=spec.nc * bool(spec.inputs))
    coefficients = np.random.default_rng(0).uniform(-0.3, 0.3, (spec.modes, spec.width))
    system = Parameters.of_one_output(spec, coefficients, 0.1)
    scenario = Scenario(system, 20, 3, variation=variation, piece_rows=piece_rows)
    assert np.abs(residuals(scenario)[0]).max() < 1e-14


@pytest.mark.parametrize(
    "system",
    [
        PAPER,
        replace(PAPER, transition=np.array([[0.999, 0.001], [0.001, 0.999]])),
        replace(PAPER, transition=np.array([[0.0, 1.0], [1.0, 0.0]])),
        replace(PAPER, transition=np.eye(2)),
        one_input([0.95, 1.0]),
        one_input([1.0, 1.0]),
        one_input([1.55, -0.58, 2.0], [1.0, -0.24, 1.0], process_variance=np.array([0.1, 0.2])),
    ],
    ids=["paper", "sticky", "periodic", "stuck", "slow", "random walk", "second order"],
)
def test_a_long_series_is_the_same_in_pieces(system):
    whole = Scenario(system, samples=40_000, subjects=2)
    assert_same(arrays(whole), arrays(replace(whole, piece_rows=9001)))


@pytest.mark.parametrize("piece_rows", [1100, 3000, 7000])
def test_a_spoilt_cohort_is_the_same_in_pieces(piece_rows):
    whole = replace(COHORT, gaps=0.1, missing=0.1)
    assert_same(arrays(whole), arrays(replace(whole, piece_rows=piece_rows)))


def test_far_pieces_join_without_the_rows_before_them():
    scenario = Scenario(samples=10**12, piece_rows=1000)
    before, after = (generate(scenario, piece).to_pydict() for piece in (10**8 - 1, 10**8))
    a, c = PAPER.coefficients[after["mode"][0]]
    assert after["time"][0] == before["time"][-1] + 1 == 10**11
    assert after["x"][0] == pytest.approx(a * before["x"][-1] + c * before["u"][-1], abs=1e-13)


def test_an_endless_series_that_never_forgets_is_refused(monkeypatch):
    monkeypatch.setattr(dynamics, "LONGEST_REPLAY", 5000)
    with pytest.raises(InputError, match="does not forget"):
        arrays(Scenario(one_input([1.0, 1.0]), samples=20_000, piece_rows=4000))


def test_divergence_is_refused_but_a_passing_unstable_mode_is_not():
    with pytest.raises(InputError, match="diverges"):
        pieces(Scenario(one_input([1.01, 1.0]), samples=10))
    with pytest.raises(InputError, match="diverges"):
        arrays(Scenario(one_input([1.0002, 1.0]), samples=300_000))
    passing = Scenario(one_input([1.2, 1.0], [0.1, 1.0]), samples=10_000)
    assert np.abs(arrays(passing)["x"]).max() < 100
    with pytest.raises(InputError, match="diverges"):
        pieces(replace(passing, mode_by="weekend", start=datetime(2024, 1, 1)))
    with pytest.raises(InputError, match="--variation needs"):
        pieces(replace(passing, variation=0.1))


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gaussian", stats.norm()),
        ("laplace", stats.laplace()),
        ("uniform", stats.uniform()),
        ("exponential", stats.expon()),
    ],
)
def test_noise_has_its_law_and_variance(family, law):
    data = arrays(Scenario(samples=50_000, noise=family))
    standard = (data["y"] - data["x"]) / PAPER.noise_variance**0.5
    assert stats.kstest(standard * law.std() + law.mean(), law.cdf).pvalue > 0.001
    assert abs(np.corrcoef(standard, data["u"])[0, 1]) < 0.02


def test_seeds_and_subjects_are_independent():
    u = [arrays(Scenario(samples=1 << 14, subjects=2, seed=seed))["u"] for seed in (0, 1)]
    assert np.abs(np.corrcoef(np.reshape(u, (4, -1))) - np.eye(4)).max() < 0.03


def test_modes_follow_the_chain_from_its_stationary_law():
    mode = arrays(replace(COHORT, subjects=20_000, samples=10))["mode"].reshape(-1, 10)
    counts = np.zeros((2, 2))
    np.add.at(counts, (mode[:, :-1], mode[:, 1:]), 1)
    chances = counts / counts.sum(1, keepdims=True)
    np.testing.assert_allclose(chances, COHORT.system.transition, atol=0.004)
    assert mode[:, 0].mean() == pytest.approx(0.25, abs=0.01)
    uneven = Scenario(replace(PAPER, share=np.array([0.9, 0.1])), samples=20_000)
    assert arrays(uneven)["mode"].mean() == pytest.approx(0.1, abs=0.01)


def test_process_noise_has_each_modes_variance():
    residual, mode = residuals(COHORT)
    variances = [residual[mode == index].var() for index in (0, 1)]
    np.testing.assert_allclose(variances, COHORT.system.process_variance, rtol=0.06)


def test_people_differ_and_stay_stable():
    truth = true_systems(replace(COHORT, subjects=500, variation=1.0)).to_pydict()
    lags = zip(truth["a1"], truth["a2"], strict=True)
    assert max(np.abs(np.roots([1, -a1, -a2])).max() for a1, a2 in lags) < 1
    assert np.std(truth["c_move_more_1"][::2]) == pytest.approx(0.9, rel=0.1)


def test_a_tiny_variation_is_the_system_itself():
    system = one_input([0.5, -0.3, 0.2, 0.1, 1.0])
    (truth,) = true_systems(Scenario(system, variation=1e-12)).to_pylist()
    own = [truth[name] for name in ("a1", "a2", "a3", "a4", "c_u_1")]
    np.testing.assert_allclose(own, system.coefficients[0], atol=1e-10)


def test_a_cohort_has_ids_a_clock_and_weekends():
    scenario = replace(COHORT, samples=24 * 9, step=3600, mode_by="weekend")
    batch = generate(scenario, 0)
    assert batch.schema == schema(scenario)
    assert batch.schema.names == ["subject", "time", "y", *scenario.inputs, "x", "mode"]
    assert batch["time"].type == pa.timestamp("us")
    assert batch["subject"].unique().to_pylist() == ["0000", "0001", "0002", "0003", "0004"]
    assert batch["time"][25].as_py() == datetime(2024, 1, 2, 1)
    assert batch["mode"].to_pylist() == [t.weekday() >= 5 for t in batch["time"].to_pylist()]


def test_shares_of_gaps_nulls_messages_and_non_wear():
    scenario = replace(COHORT, subjects=2000, samples=100, gaps=0.2, missing=0.1)
    batch = generate(scenario, 0)
    y = batch["y"].drop_null().to_numpy()
    assert len(batch) / 200_000 == pytest.approx(0.8, abs=0.005)
    assert batch["y"].null_count / len(batch) == pytest.approx(0.1, abs=0.005)
    assert np.mean(y == 0) == pytest.approx(0.1, abs=0.02)
    assert set(batch["quote"].to_pylist()) == {0, 1}
    assert batch["quote"].to_numpy().mean() == pytest.approx(0.005, abs=0.001)


def test_non_wear_comes_in_whole_stretches():
    zero = arrays(replace(COHORT, subjects=1, samples=50_000, non_wear_share=0.3))["y"] == 0
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False))
    assert set(np.diff(edges)[::2][1:-1]) <= {120, 240}
    assert zero.mean() == pytest.approx(0.3, abs=0.01)


def test_noise_peaks_ignore_non_wear_and_undo_counts():
    scenario = replace(COHORT, missing=0.1)
    data, worn = arrays(replace(scenario, non_wear_share=0)), np.abs(arrays(scenario)["y"]) > 0
    expected = np.abs(data["y"] - data["x"])[worn].max(), np.abs(data["y"])[worn].max()
    assert noise_peaks(generate(scenario, 0)) == expected
    counted = generate(replace(scenario, counts=True), 0)
    assert counted["y"].type == pa.int64()
    assert noise_peaks(counted) == pytest.approx(expected, rel=0.2)
    assert noise_peaks(counted[:0]) == (0, 0)


def test_an_undriven_system_starts_away_from_zero():
    system = Parameters.of_one_output(Spec(1, 1, 0, ()), np.array([[0.5]]), 0.0)
    x = arrays(Scenario(system, samples=2, subjects=2000))["x"]
    assert x[::2].std() == pytest.approx(0.5, rel=0.1)
