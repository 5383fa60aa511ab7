import pytest

from sar_spark.diagnostics.checks import CHECKS
from sar_spark.model.findings import InfeasibleError, Obstacle, Problem, warning
from sar_spark.model.spec import Spec
from sar_spark.report.advice import CAUSES, in_words, worded

SPEC, FIGURES = Spec(na=2), (7,) * 5


@pytest.mark.parametrize(
    "problem", [p for p in Problem if p in CAUSES or not CHECKS[p].test], ids=str
)
def test_every_finding_has_its_sentence(problem):
    text = worded(warning(problem, *FIGURES), SPEC, {})
    assert text.endswith(".") and "{" not in text


@pytest.mark.parametrize("obstacle", Obstacle, ids=str)
def test_every_refusal_has_its_sentence(obstacle):
    text = str(in_words(InfeasibleError(obstacle, *FIGURES, spec=SPEC)))
    assert text.endswith(".") and "{" not in text
