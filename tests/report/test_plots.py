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
from tests.report.models import FORMULA, SCRIPT, SUM, by_hand

TWO_MODES = (
    {"a": [0.5, -0.2], "c": {"u": [1.0, 0.5, 0.25], "v": [0.0, 0.0, 2.0]}},
    {"a": [-0.4, 0.0], "c": {"u": [-1.0, 0.0, 0.0], "v": [0.0, 0.0, 0.0]}},
)


def texts_drawn(figure):
    figure.canvas.draw()
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


@pytest.mark.spark_short
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_a_loaded_model(study, trial, name):
    figure = getattr(plots, name)(sar_spark.load((trial if name == "plot_groups" else study)[1]))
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


def test_plots_leave_pyplot_alone(tmp_path):
    by_hand(*TWO_MODES).save(tmp_path)
    code = (
        "import sys, sar_spark\n"
        "sar_spark.plots.plot_poles(sar_spark.load(sys.argv[1]))._repr_png_()\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)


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
