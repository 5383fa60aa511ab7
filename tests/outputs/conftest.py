from tests.report.conftest import hostile, rows, study

__all__ = ["hostile", "rows", "study"]
