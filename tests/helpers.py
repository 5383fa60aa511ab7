"""What the tests of whole runs share."""

import contextlib
import io
from typing import NamedTuple

import numpy as np
import pytest

import sar_spark
from sar_spark.cli.main import main

PAPER = np.array([[0.3, 1.0], [-0.5, -1.0]])


class Result(NamedTuple):
    code: int
    out: str
    err: str


def command(*words):
    """Run `sar-spark WORDS` on one structure: `identify` chooses nothing unless it is asked to."""
    is_open = words[:1] == ("identify",) and not {"--refine", "--select", "--fixed"} & set(words)
    return as_typed(words[0], "--fixed", *words[1:]) if is_open else as_typed(*words)


def as_typed(*words):
    """Run `sar-spark WORDS` in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
    return Result(code, out.getvalue(), err.getvalue())


def recording(samples=4000, **options):
    """The paper's system with sticky modes and little noise, as a pandas table."""
    return sar_spark.simulate(**{"samples": samples, "stay": 0.95, "noise_variance": 0.1} | options)


def coefficients(model):
    return model.to_pandas()["estimate"].to_numpy().reshape(len(model.modes), -1)


def assert_same_model(one, other, tolerance=1e-9):
    assert one.data == other.data
    np.testing.assert_allclose(coefficients(one), coefficients(other), rtol=0, atol=tolerance)
    assert abs(one.noise.variance - other.noise.variance) <= tolerance
    assert one.verdict.status == other.verdict.status


def assert_holds(written, stored):
    """The present format has all that an earlier one stored, and may have more keys."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"format_version", "added_settings"}:
            # This one is derived anew, and its last bit depends on the machine.
            if key == "gain_stderr" and stored[key] is not None:
                assert written[key] == pytest.approx(stored[key], rel=1e-14, abs=0)
            else:
                assert_holds(written[key], stored[key])
        if "added_settings" in stored:
            assert_holds(written["settings"], stored["added_settings"])
    elif isinstance(stored, list):
        for ours, theirs in zip(written, stored, strict=True):
            assert_holds(ours, theirs)
    else:
        assert written == stored
