"""The response time of a lone modulated class with exponential service, by Neuts's matrix R.

The stationary law of (jobs, phase) is shares (I - R) R^n. A job that finds n others stays for
n + 1 services, which sums to P(response > t) = shares exp((R - I) t / mean) rates / rate. Unlike
markov.py it has no truncation, so it serves phases that last for very many jobs.
"""

import numpy as np
from scipy.linalg import expm, null_space
from scipy.optimize import brentq


def modulated_quantile(rates, generator, tail):
    """The mean service time is 1."""
    rates, generator = np.array(rates, float), np.array(generator, float)
    one, arrive = np.eye(rates.size), np.diag(rates)
    stay, r = np.linalg.inv(arrive + one - generator), np.zeros_like(one)
    for _ in range(1_000_000):
        r, before = (arrive + r @ r) @ stay, r
        if np.allclose(r, before, rtol=1e-13, atol=0):
            break
    else:
        raise ArithmeticError("R did not converge")
    leaving = -np.diag(generator)
    shares = null_space((generator / leaving[:, None]).T)[:, 0] / leaving

    def excess(time):
        return shares @ expm((r - one) * time) @ rates / (shares @ rates) / tail - 1

    top = 1.0
    while excess(top) > 0:
        top *= 2
    return brentq(excess, 0, top, rtol=1e-10)
