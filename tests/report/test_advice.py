from string import Formatter

import pytest

from sar_spark.model.design import Structure
from sar_spark.model.findings import Doubt, Obstacle, warning
from sar_spark.report.advice import WORDING, refusal, worded

STRUCTURE = Structure(modes=2, na=2, nc=1, inputs=1, intercept=False)


@pytest.mark.parametrize("kind", [*Doubt, *Obstacle], ids=str)
def test_every_finding_has_its_sentence(kind):
    figures = [7 for _, field, _, _ in Formatter().parse(WORDING[kind][0]) if field]
    if isinstance(kind, Doubt):
        text = worded(warning(kind, *figures), STRUCTURE, {})
    else:
        text = str(refusal(kind, *figures, structure=STRUCTURE))
    assert text.endswith(".") and "{" not in text
