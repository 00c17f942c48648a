import pytest

from bpnn_lit.solvers.child import is_installed

needs_approxmc = pytest.mark.skipif(
    not is_installed("approxmc"), reason="pyapproxmc has no wheel for Python 3.13 or ARM"
)
