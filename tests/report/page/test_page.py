import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sar_spark
from sar_spark.cli.main import main
from sar_spark.report.formatting import number, percent, with_interval
from sar_spark.report.page.render import render
from sar_spark.results.run import RunRecord
from tests.conftest import ROOT
from tests.helpers import assert_same_model
from tests.report.models import FORMULA, HOSTILE, SCRIPT, Page, by_hand, largest_model
from tests.report.page.browser import chromium

# Texts that a chart shows outside the window, or on top of each other.
MISPLACED = """
[...document.querySelectorAll(".panel > svg")].flatMap(chart => {
  const texts = [...chart.querySelectorAll("text")], box = text => text.getBoundingClientRect();
  const meet = (a, b) =>
    a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  return texts.filter(text => box(text).left < 0 || box(text).right > innerWidth
    || texts.some(other => other !== text && meet(box(text), box(other))));
}).map(text => text.textContent)
"""


@pytest.fixture(scope="module")
def largest(tmp_path_factory):
    place = tmp_path_factory.mktemp("largest")
    (place / "report.html").write_text(render(largest_model(), False), encoding="utf-8")
    return None, place


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("it needs chromium on PATH; on Debian: apt-get install chromium")
    with chromium(program, tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("name", ["study", "hostile", "largest"])
@pytest.mark.slow
def test_the_page_opens_cleanly_in_chromium(browser, request, name, width):
    assert browser.visit(request.getfixturevalue(name)[1] / "report.html", width) == ([], [])
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.evaluate(MISPLACED) == []
    style = "getComputedStyle(document.querySelector('.equation')).borderLeftColor"
    assert browser.evaluate(style) == "rgb(0, 114, 178)"


@pytest.mark.slow
def test_long_names_of_groups_fit_on_a_phone(browser, trial):
    browser.visit(trial[1] / "report.html", 360)
    assert browser.evaluate(MISPLACED) == []


@pytest.mark.slow
def test_the_browser_does_see_an_error_and_a_request(browser, tmp_path):
    (tmp_path / "bad.html").write_text("<img src=absent.png><script>undefined.x</script>")
    visit = browser.visit(tmp_path / "bad.html", 360)
    assert visit.messages and visit.requests == [(tmp_path / "absent.png").as_uri()]


def test_every_part_is_there_in_order(study):
    page = Page(render(study[0], False))
    assert page.texts["h2"][0] == f"Verdict: {study[0].verdict.status}"
    assert page.texts["h3"] == [
        *("Effects", "At several horizons"),
        *("One step ahead", "A stretch of the recording", "Modes by hour and day"),
        *("Mode 0", "Mode 1", "All the checks", "Noise search", "Spectrum of the moment matrix"),
        *("Response to u", "Gain and timing for u", "Poles", "Transition matrix"),
        *("What the residuals still hold", "Structures tried"),
        *(
            "Spread over subjects",
            "Each subject's estimate",
            "Drift over the runs",
            "The latest runs",
        ),
        *("Read, used and left out", "The run", "Notes from reading", "To reproduce it"),
    ]


def test_an_equation_shows_intervals_share_and_dwell_time():
    stderr = {"a": [0.01], "c": {"u": [0.5]}}
    mode = {"a": [0.5], "c": {"u": [-2]}, "share": 0.25, "stderr": stderr}
    timing = {"period": 60, "unit": "s"}
    page = Page(
        render(by_hand(mode, mode, transition=[[0.9, 0.1], [0.5, 0.5]], timing=timing), False)
    )
    assert page.texts["small"][:2] == ["0.480 to 0.520", "−2.98 to −1.02"]
    assert "0.500 x[k−1]" in page.text and "− 2.00 u[k−1]" in page.text
    assert page.texts["dd"] == ["25.0%", "10 min", "25.0%", "2 min"]


def test_hostile_names_stay_text(hostile):
    page = Page(render(hostile[0], False))
    assert not page.tags & {"script", "img", "iframe", "object"}
    assert FORMULA in page.texts["h1"][0]
    assert f"Mode 1 ({SCRIPT})" in page.texts["h3"]
    assert f"subject “{' '.join(HOSTILE)}”" in page.text
    assert " ".join(HOSTILE) in shlex.split(page.texts["pre"][0])[2]


@pytest.mark.parametrize("name", ["study", "hostile"])
def test_the_command_reproduces_the_model(request, name, tmp_path):
    model, _ = request.getfixturevalue(name)
    program, *words, folder = shlex.split(Page(render(model, False)).texts["pre"][0])
    assert (program, folder) == ("sar-spark", "DIR")
    assert main([*words, str(tmp_path)]) == 0
    assert_same_model(sar_spark.load(tmp_path), model, tolerance=0)


def test_a_name_that_is_not_unicode_can_be_written():
    model = by_hand({"a": [0.5]}, data={"rows": 1})
    model._attached.run = RunRecord(inputs=["caf\udce9.csv"], input_count=1)
    assert rb"caf\351.csv" in render(model, False).encode()


def test_the_size_is_bounded(largest):
    assert (largest[1] / "report.html").stat().st_size < 1_500_000


@given(st.data())
def test_any_model_written_by_hand_has_a_page(data):
    size = st.sampled_from([0, 1, -1, 0.5, -0.9, 1e-300, 1e6, -1e200]) | st.floats(-0.99, 0.99)
    na, nc, modes = (data.draw(st.integers(*ends)) for ends in [(0, 2), (0, 2), (1, 10)])

    def lags(count):
        return data.draw(st.lists(size, min_size=count, max_size=count))

    model = by_hand(*({"a": lags(na), "c": {"u": lags(nc)} if nc else {}} for _ in range(modes)))
    page = Page(render(model, False))
    assert page.texts["h2"][0] == "Verdict: unchecked"
    assert "nan" not in str(page.elements) and "inf" not in str(page.elements)


def test_the_page_is_made_from_a_zip_and_without_matplotlib(study, tmp_path):
    with zipfile.ZipFile(bundle := tmp_path / "bundle.zip", "w") as archive:
        for file in (ROOT / "sar_spark").rglob("*"):
            if file.suffix in (".py", ".html", ".css"):
                archive.write(file, file.relative_to(ROOT))
    code = (
        "import sys; sys.path.insert(0, sys.argv[1]); import sar_spark\n"
        "assert sar_spark.__file__.startswith(sys.argv[1])\n"
        "sar_spark.load(sys.argv[2]).save('copy')\n"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, bundle, study[1]], cwd=tmp_path, check=True)
    assert (tmp_path / "copy/report.html").read_bytes() == (study[1] / "report.html").read_bytes()


def test_numbers_read_well():
    assert [number(value) for value in (0.012345, -1234.5, 2e-7, None)] == [
        *("0.0123", "−1,234", "2.00×10⁻⁷", "–")
    ]
    assert [percent(share) for share in (0, 1e-5, 0.5, 0.99999)] == [
        *("0.0%", "<0.1%", "50.0%", ">99.9%")
    ]
    assert with_interval(0.3, 1e-17) == ("0.30000", "0.30000 to 0.30000")
