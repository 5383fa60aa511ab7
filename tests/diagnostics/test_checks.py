"""The list of checks is whole: each problem has its check, its words and words for its advice."""

import pytest

from sar_spark.diagnostics.checks import CHECKS
from sar_spark.model.findings import Obstacle, Problem
from sar_spark.report import advice


@pytest.mark.parametrize("problem", Problem)
def test_a_problem_has_a_test_or_else_words_for_its_cause_and_its_remedies(problem):
    check = CHECKS[problem]
    if check.test:
        assert all(remedy.specs for remedy in check.remedies)
    else:
        assert problem in advice.CAUSES
        assert set(check.remedies) <= advice.REMEDIES.keys()


def test_every_obstacle_has_words():
    assert advice.REFUSALS.keys() == set(Obstacle)
