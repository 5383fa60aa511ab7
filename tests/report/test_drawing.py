"""The renderer of charts, and that the page and the figures both show what it draws."""

import numpy as np
import pytest
from matplotlib import style
from matplotlib.colors import to_hex

from sar_spark.report import figure
from sar_spark.report.chart import WHITE, Axis, Boxes, Chart, Dots, Key, Label, Line, Panel
from sar_spark.report.page import svg
from tests.report.models import FORMULA, SCRIPT, Page

RED = "#ff0000"
TEN = Axis("ten", 0, 10, [(5, "five")])
POINTS = 0.75  # in a CSS pixel


def on_page(mark, tag):
    """The attributes of the elements with this tag, in a panel that has only the mark."""
    elements = Page(svg.draw(Panel(TEN, TEN, [mark]))).elements
    return [attributes for name, attributes in elements if name == tag]


def in_figure(*marks, x=TEN, legend=()):
    return figure.draw(Chart("Title", "", [Panel(x, TEN, marks)], legend)).axes[0]


def test_marks_land_where_the_axes_say():
    x, y = Axis("x", 0, 10, []), Axis("y", 0.01, 100, [], log=True)
    marks = [Dots([2.5, 11], [10, 1]), Line([0, 5, 7, 10], [0.01, 1, np.nan, 100])]
    elements = Page(svg.draw(Panel(x, y, marks))).elements
    assert [(at["cx"], at["cy"]) for tag, at in elements if tag == "circle"] == [("25.0%", "25.0%")]
    assert [at["d"] for tag, at in elements if tag == "path"][-1] == "M0 2000L1000 1000M2000 0"


def test_a_line_is_the_same_in_both():
    mark = Line([0, 10], 5, RED, 2, dashed=True)
    path, [line] = on_page(mark, "path")[-1], in_figure(mark).lines
    assert path["d"] == "M0 1000L2000 1000" and line.get_xydata().tolist() == [[0, 5], [10, 5]]
    assert path["stroke"] == line.get_color() == RED
    assert float(path["stroke-width"]) == line.get_linewidth() / POINTS == 2
    assert path["stroke-dasharray"] and line.is_dashed()


def test_boxes_are_the_same_in_both_and_one_with_nan_is_left_out():
    mark = Boxes([0, 6], [5, np.nan], 0, 10, RED, 0.25)
    path, [boxes] = on_page(mark, "path")[-1], in_figure(mark).collections
    [box] = boxes.get_paths()
    assert path["d"] == "M0 2000L1000 2000L1000 0L0 0"
    assert box.vertices[:4].tolist() == [[0, 0], [5, 0], [5, 10], [0, 10]]
    assert path["fill"] == to_hex(boxes.get_facecolor()[0]) == RED
    assert float(path["fill-opacity"]) == boxes.get_alpha() == 0.25


def test_a_ring_is_the_same_in_both_and_whole_on_the_frame():
    mark = Dots(10, 5, RED, 8, hollow=True)
    group, [circle], [ring] = on_page(mark, "g")[0], on_page(mark, "circle"), in_figure(mark).lines
    assert 2 * float(circle["r"]) == ring.get_markersize() / POINTS == 8
    assert group["fill"] == ring.get_markerfacecolor() == WHITE
    assert group["stroke"] == ring.get_markeredgecolor() == RED
    assert not ring.get_clip_on()


@pytest.mark.parametrize("text", [SCRIPT, FORMULA])
def test_labels_and_ticks_stay_text_in_both(text):
    mark, x = Label(5, 5, text), Axis(text, 0, 10, [(5, text)])
    page, axes = Page(svg.draw(Panel(x, TEN, [mark]))), in_figure(mark, x=x)
    assert page.texts["text"] == [text, text, "five"] and "script" not in page.tags
    axes.figure.canvas.draw()  # a broken formula would raise
    assert [shown.get_text() for shown in (*axes.texts, *axes.get_xticklabels())] == [text, text]


@pytest.mark.parametrize("mark", [Line([], []), Dots([], []), Boxes([], [], 0, 1)])
def test_a_mark_may_be_empty(mark):
    assert not on_page(mark, "circle") and not any(at["d"] for at in on_page(mark, "path")[1:])
    in_figure(mark).figure.canvas.draw()


def test_an_axis_without_a_grid_has_none_in_either():
    x = TEN._replace(grid=False)
    elements, axes = Page(svg.draw(Panel(x, TEN, []))).elements, in_figure(x=x)
    assert [at["d"] for tag, at in elements if tag == "path"] == ["M0 1000H2000"]
    assert not axes.get_xgridlines()[0].get_visible() and axes.get_ygridlines()[0].get_visible()


def test_a_figures_labels_follow_the_users_style():
    with style.context("dark_background"):
        axes = in_figure(Label(5, 5, "mark", RED))
        labels = axes.xaxis.label, *axes.get_xticklabels(), *axes.figure.texts
    assert {to_hex(label.get_color()) for label in labels} == {WHITE}
    assert axes.texts[0].get_color() == RED


def test_each_shape_of_key_has_a_swatch_of_its_own_in_both():
    keys = [Key(shape, RED, shape) for shape in ("box", "line", "dashed", "dot", "ring")]
    swatches = {svg.swatch(key) for key in keys}
    assert len(swatches) == len(keys) and all(RED in swatch for swatch in swatches)
    [legend] = in_figure(legend=keys).figure.legends
    assert [text.get_text() for text in legend.get_texts()] == [key.text for key in keys]
    box, *lines = legend.legend_handles
    assert {to_hex(box.get_facecolor()), *(line.get_color() for line in lines)} == {RED}
    assert [line.get_linestyle() for line in lines] == ["-", "--", "None", "None"]
    assert [line.get_markerfacecolor() for line in lines[2:]] == [RED, WHITE]
