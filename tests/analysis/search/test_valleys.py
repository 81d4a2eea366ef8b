import mpmath
import numpy as np
import pytest

import jaxcensor as jc
from benchmarks import printed


def test_a_batch_reaches_the_peaks_at_the_end_of_long_valleys(monkeypatch):
    monkeypatch.setattr("jaxcensor.search.strategies.missed_maxima", lambda *_: (0, 0))
    p = np.random.default_rng(0).random((200, 100))[[142, 197]]
    t = 2 * (-np.log1p(-((1 - p ** (1 / 1.5)) ** 0.5))) ** (1 / 1.2)
    fit = jc.fit(jc.Sample.right_censored(t.clip(max=2.2), t < 2.2), printed.family("kum_weibull"))
    u = np.log(list(fit.params.values())).T
    assert abs(u).max(1).min() > 7

    for i in range(2):

        def loglik(*u, times=t[i]):
            (a, b, c, d), total = map(mpmath.exp, u), 0
            for x in times.tolist():
                power = (d * min(x, 2.2)) ** c
                inner = -mpmath.expm1(-power)
                total += (b - (x < 2.2)) * mpmath.log1p(-(inner**a))
                total += (x < 2.2) * (mpmath.log(a * b * c * power / x) - power + (a - 1) * mpmath.log(inner))
            return total

        with mpmath.workdps(40):
            orders = np.eye(4, dtype=int)
            gradient = np.array([mpmath.diff(loglik, u[i], k) for k in orders], float)
            hessian = np.array([[mpmath.diff(loglik, u[i], j + k) for k in orders] for j in orders], float)
            assert fit.loglik[i] == pytest.approx(float(loglik(*u[i])), abs=1e-8)
        assert np.linalg.eigvalsh(hessian).max() < 0
        assert abs(np.linalg.solve(hessian, gradient)).max() < 1e-4
