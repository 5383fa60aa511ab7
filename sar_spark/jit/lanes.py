"""A number that holds eight doubles, so that one filter step serves eight series.

A filter cannot be vectorised along time, and the compiler does not find the parallelism across
series by itself. With this number a kernel reads like scalar code. It is a vector of the processor
or, under NUMBA_DISABLE_JIT=1, a NumPy array that a debugger can show.
"""

from sar_spark.jit import interpreted, vectors
from sar_spark.jit.compiled import INTERPRETED

LANES = vectors.LANES

_form = interpreted if INTERPRETED else vectors
as_lanes, as_shaped_lanes = _form.as_lanes, _form.as_shaped_lanes
splat, equal, minimum = _form.splat, _form.equal, _form.minimum
decay, exp, log, sqrt = _form.decay, _form.exp, _form.log, _form.sqrt
erfc = _form.erfc
