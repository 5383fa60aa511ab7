from string import Formatter

import pytest

from sar_spark.model.findings import Obstacle, Problem, warning
from sar_spark.model.spec import Spec
from sar_spark.report.advice import worded

STRUCTURE = Spec(modes=2, na=2, nc=1, inputs=1, intercept=False)


@pytest.mark.parametrize("kind", [*Problem, *Obstacle], ids=str)
def test_every_finding_has_its_sentence(kind):
    figures = [7 for _, field, _, _ in Formatter().parse(WORDING[kind][0]) if field]
    if isinstance(kind, Problem):
        text = worded(warning(kind, *figures), STRUCTURE, {})
    else:
        text = str(refusal(kind, *figures, spec=STRUCTURE))
    assert text.endswith(".") and "{" not in text
