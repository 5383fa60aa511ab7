from sar_spark.model.findings import Problem, unreliable, warning
from sar_spark.model.spec import Spec
from sar_spark.report.advice import worded
from sar_spark.report.verdict import verdict_of

PAPER = Spec()


def test_the_worst_finding_sets_the_status_and_comes_first():
    mild, grave = warning(Problem.NO_ERRORS), unreliable(Problem.CONSTANT_OUTPUT)
    assert [verdict_of(each, PAPER, {}).status for each in ([], [mild])] == ["ok", "warning"]
    verdict, reasons = (
        verdict_of([mild, grave, mild], PAPER, {}),
        [worded(each, PAPER, {}) for each in (grave, mild)],
    )
    assert (verdict.status, verdict.reasons) == ("unreliable", reasons)
