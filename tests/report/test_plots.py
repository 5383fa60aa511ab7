import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import signal

import sar_spark
from sar_spark import plots
from tests.report.models import FORMULA, SCRIPT, SUM, Page, by_hand

TWO_MODES = (
    {"a": [0.5, -0.2], "c": {"u": [1.0, 0.5, 0.25], "v": [0.0, 0.0, 2.0]}},
    {"a": [-0.4, 0.0], "c": {"u": [-1.0, 0.0, 0.0], "v": [0.0, 0.0, 0.0]}},
)


def texts_drawn(figure):
    figure.canvas.draw()
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_a_loaded_model(study, name):
    figure = getattr(plots, name)(sar_spark.load(study[1]))
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(axes.get_title("left") and axes.has_data() for axes in figure.axes)
    assert figure.axes[-1].get_xlabel()


@pytest.mark.parametrize("name", ["plot_recording", "plot_responses", "plot_cohort", "plot_drift"])
def test_hostile_names_stay_text(hostile, name):
    drawn = texts_drawn(getattr(plots, name)(hostile[0]))
    assert f"Mode 0 ({FORMULA})" in drawn and f"Mode 1 ({SCRIPT})" in drawn
    assert name == "plot_responses" or SUM in drawn


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_says_why_there_is_nothing_to_draw(name):
    with pytest.raises(sar_spark.InputError, match=r"has no|needs? two"):
        getattr(plots, name)(by_hand({"a": [], "intercept": 1}))


def test_a_wrong_argument_is_named():
    with pytest.raises(sar_spark.InputError, match=r"no input 'w'.*'u', 'v'"):
        plots.plot_responses(by_hand(*TWO_MODES), "w")
    with pytest.raises(sar_spark.InputError, match=r"sar_spark\.load"):
        plots.plot_poles("model")


def test_plots_leave_pyplot_alone(study):
    code = (
        "import sys, sar_spark\n"
        "sar_spark.plots.plot_poles(sar_spark.load(sys.argv[1]))._repr_png_()\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, study[1]], check=True)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")  # for the c of zeros
def test_responses_are_scipys_in_the_modes_colours():
    model = by_hand(*TWO_MODES, timing={"period": 60, "unit": "s"})
    impulse, cumulative = plots.plot_responses(model).axes
    assert impulse.get_xlabel().endswith("(min)")
    for axes, respond in (impulse, signal.dimpulse), (cumulative, signal.dstep):
        curves = {to_hex(line.get_color()): line.get_xydata() for line in axes.lines}
        for colour, systems in zip(["#0072b2", "#e69f00"], model.to_scipy(), strict=True):
            seconds, [values] = respond(systems["u"], n=len(curves[colour]))
            np.testing.assert_allclose(curves[colour], np.c_[seconds / 60, values], atol=1e-12)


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
