import numpy as np
import pytest
from scipy import signal

from tests.report.models import FORMULA, SCRIPT, SUM, Page, by_hand


@pytest.mark.parametrize(("a", "c"), [([0.5, -0.2, 0.1], [2.0]), ([0.5], [0, 1, -3]), ([], [1, 2])])
def test_a_scipy_system_follows_the_equation(a, c):
    u, x = np.random.default_rng(0).normal(size=30), np.zeros(30)
    for k in range(30):
        x[k] = sum(w * s[k - j] for s, ws in [(x, a), (u, c)] for j, w in enumerate(ws[:k], 1))
    [systems] = by_hand({"a": a, "c": {"u": c}}).to_scipy()
    np.testing.assert_allclose(signal.dlsim(systems["u"], u)[1].ravel(), x, atol=1e-12)


def test_the_pandas_table_has_each_coefficient_and_its_interval():
    stderr = {"a": [0.1], "c": {"u": [None]}, "intercept": 1}
    first = {"a": [0.5], "c": {"u": [2]}, "intercept": 3, "stderr": stderr}
    table = by_hand(first, {"a": [0.1], "c": {"u": [4]}}).to_pandas().set_index(["mode", "term"])
    assert table["estimate"].tolist() == [0.5, 2, 3, 0.1, 4, 0]
    assert table.loc[0, "a1"].tolist() == pytest.approx([0.5, 0.1, 0.304, 0.696], abs=1e-4)
    assert table["lower"].isna().tolist() == [False, True, False, True, True, True]


def test_the_notebook_table_has_a_column_for_each_mode():
    modes = [{"a": [0.5], "stderr": {"a": [0.01]}, "share": 0.25}, {"a": [-0.1], "share": 0.75}]
    page = Page(by_hand(*modes, transition=[[0.9, 0.1], [0.5, 0.5]])._repr_html_())
    assert page.texts["th"] == ["Mode 0", "Mode 1"]
    assert page.texts["td"][:3] == ["x[k−1]", "0.500 (0.480 to 0.520)", "−0.1000"]
    assert page.texts["td"][6:] == [
        "share",
        "25.0%",
        "75.0%",
        "dwell time",
        "10 samples",
        "2 samples",
    ]


def test_hostile_names_stay_text_in_the_notebook(hostile):
    page = Page(hostile[0]._repr_html_())
    assert "script" not in page.tags and "mathjax_ignore" in page.elements[0][1]["class"]
    assert page.texts["th"] == [f"Mode 0 ({FORMULA})", f"Mode 1 ({SCRIPT})"]
    assert {f"{SCRIPT}[k−1]", f"{SUM}[k−1]"} <= set(page.texts["td"])
