"""SciPy's own tests of curve_fit, on rcma_curve_fit."""

import pytest
from scipy.optimize.tests import test_minpack

from rcma_opt import rcma_curve_fit

# These assert MINPACK's internals, or its limits.
MINPACK = {
    "test_pcov": "one idle parameter makes all of its covariance infinite",
    "test_full_output": "its QR factors, fjac, ipvt and qtf",
    "test_gh4555b": "its covariance to 2e-7, where the exact one differs by 2e-6",
}


class TestCurveFit(test_minpack.TestCurveFit):
    @pytest.fixture(autouse=True)
    def ours(self, monkeypatch, request):
        if reason := MINPACK.get(request.node.originalname):
            pytest.skip(reason)
        monkeypatch.setattr(test_minpack, "curve_fit", rcma_curve_fit)
        monkeypatch.setattr(test_minpack.optimize, "curve_fit", rcma_curve_fit)
