"""Solutions of priority queues that share no code or method with pqtail, to judge it by.

- `precise_tail` and `batch_quantile`: the textbook transform, inverted at 50 digits or more.
- `heavy_tail` and `heavy_quantile`: the same transform for heavy tails, along rotated rays.
- `lattice_tail`: convolution in time, for laws with atoms.
"""

import math

import mpmath
import numpy as np
from scipy.optimize import brentq

import pqtail as pq


def _roles(model, job_class):
    """The class, those above it, those below it that can block it, and whether they cannot."""
    if not isinstance(model.scheduler, pq.StrictPriority | pq.PreemptivePriority):
        raise ValueError("only strict and preemptive priority are solved")
    names = [each.name for each in model.classes]
    k = names.index(job_class) if isinstance(job_class, str) else job_class
    preemptive = isinstance(model.scheduler, pq.PreemptivePriority)
    lower = () if preemptive else model.classes[k + 1 :]
    return model.classes[k], model.classes[:k], lower, preemptive


def _quantile(tail_at, tail, start):
    """Solve ``tail_at(t) = tail``."""

    def gap(x):
        return math.log(max(tail_at(math.exp(x)), 1e-300) / tail)

    near = math.log(start)
    side = gap(near) > 0
    step = 0.2 if side else -0.2
    while (gap(near + step) > 0) == side:
        near, step = near + step, step * 1.5
    return math.exp(brentq(gap, near, near + step, xtol=1e-10))


def _normalised(mp, probs):
    return [mp.mpf(p) / mp.fsum(probs) for p in probs]


def _precise_law(mp, law):
    """The law's Laplace transform and its mean, as multiple-precision numbers."""
    mean = mp.mpf(law.mean)
    if isinstance(law, pq.Exponential):
        return lambda z: 1 / (1 + mean * z), mean
    if isinstance(law, pq.Gamma):
        return lambda z: (1 + mean * z / law.shape) ** -mp.mpf(law.shape), mean
    if isinstance(law, pq.Deterministic):
        return lambda z: mp.exp(-mean * z), mean
    if isinstance(law, pq.HyperExponential):
        p = _normalised(mp, law.probs)
        return lambda z: mp.fdot(p, [1 / (1 + m * z) for m in law.means]), mp.fdot(p, law.means)
    if isinstance(law, pq.Discrete):
        p = _normalised(mp, law.probs)
        return lambda z: mp.fdot(p, [mp.exp(-x * z) for x in law.values]), mp.fdot(p, law.values)
    raise ValueError(f"no multiple-precision transform of {type(law).__name__}")


class _Stream:
    """A class of Poisson batches, of which single arrivals are a case."""

    def __init__(self, mp, job_class):
        arrivals = job_class.arrivals
        if not isinstance(arrivals, pq.Poisson | pq.Batch):
            raise ValueError("only Poisson and batch arrivals are solved")
        size = arrivals.size if isinstance(arrivals, pq.Batch) else 1
        sizes, probs = ([size], [1]) if isinstance(size, int) else (size.values, size.probs)
        self._mp, self._sizes, self._probs = mp, [int(n) for n in sizes], _normalised(mp, probs)
        self._mean_size = mp.fdot(self._probs, self._sizes)
        self.job, mean = _precise_law(mp, job_class.service)
        self.rate = mp.mpf(arrivals.rate)
        self.load = self.rate * mean

    def unserved(self, z):
        """One minus the transform of a batch's work, per job."""
        job = self.job(z)
        return (1 - self._mp.fdot(self._probs, [job**n for n in self._sizes])) / self._mean_size


def precise_tail(model, job_class, t, metric="response", terms=45):
    """P(delay > t) by Euler summation, with an absolute error near 10 ** (-0.6 * terms).

    That holds for smooth laws. Atoms slow the convergence, so compare two values of ``terms``.
    """
    mp = mpmath.mp.clone()
    mp.dps = terms + 15
    own, higher, lower, preemptive = _roles(model, job_class)
    own, higher, lower = _Stream(mp, own), *([_Stream(mp, c) for c in g] for g in (higher, lower))
    idle = 1 - mp.fsum(stream.load for stream in (own, *higher, *lower))
    t = mp.mpf(t)

    def overtaking(z):
        return mp.fsum(stream.rate * stream.unserved(z) for stream in higher)

    def root(s, z):
        # The only root in the right half plane, to which plain iteration always creeps.
        for _ in range(1000):
            guesses = (z * t, (s + overtaking(z)) * t)
            try:
                found = mp.findroot(lambda u: u - (s + overtaking(u / t)) * t, guesses) / t
                if found.real > 0:
                    return found
            except (ValueError, ZeroDivisionError):
                pass
            for _ in range(10):
                z = s + overtaking(z)
        raise ArithmeticError("no busy-period root")

    total, weight = 0, mp.mpf(1)
    s = z = mp.mpc(terms * mp.log(10) / 3 / t)
    for k in range(2 * terms + 1):
        z = root(s, z) if any(stream.rate for stream in higher) else s
        found = idle * z + mp.fsum(stream.rate * (1 - stream.job(z)) for stream in lower)
        ahead_in_batch = own.unserved(z) / (1 - own.job(z))
        delay = found / (s - own.rate * own.unserved(z)) * ahead_in_batch
        if metric == "response":
            delay *= own.job(z if preemptive else s)
        if k > terms:
            weight -= mp.binomial(terms, k - terms - 1) / 2**terms
        total += (-1) ** k * (weight if k else 0.5) * ((1 - delay) / s).real
        s, z = s + 1j * mp.pi / t, z + 1j * mp.pi / t
    return float(total * mp.mpf(10) ** (mp.mpf(terms) / 3) / t)


def batch_quantile(model, job_class, tail, metric="response"):
    """A quantile with Poisson or batch arrivals, to 1e-4 or better, in about a second.

    A job is at a uniformly random place in its batch. The tail may be as deep as 1e-15, and must
    be below the probability of waiting if the metric is ``"wait"``.
    """
    terms = 16 + math.ceil(-math.log10(tail) / 0.6)
    start = _roles(model, job_class)[0].service.mean * math.log(1 / tail) / (1 - model.load)
    value = _quantile(lambda t: precise_tail(model, job_class, t, metric, terms), tail, start)
    _confirm(lambda t: precise_tail(model, job_class, t, metric, 2 * terms), value, tail, 1e-4)
    return value


def _confirm(tail_at, value, tail, rtol):
    if not tail_at(value * (1 - rtol)) > tail > tail_at(value * (1 + rtol)):
        raise ArithmeticError(f"a second solution does not confirm {value} to {rtol}")


def _unserved_by_ray(law, z):
    """1 - B(z), for complex z in the right half plane, by the trapezoid rule in log x."""
    if isinstance(law, pq.Exponential):
        return law.mean * z / (1 + law.mean * z)
    if isinstance(law, pq.Gamma):
        return -np.expm1(-law.shape * 2 * np.arctanh(z / (z + 2 * law.shape / law.mean)))
    if isinstance(law, pq.Deterministic):
        return -np.expm1(-law.value * z)
    if isinstance(law, pq.HyperExponential):
        return (np.outer(z, law.means) / (1 + np.outer(z, law.means))) @ law.probs
    if isinstance(law, pq.Discrete):
        return -np.expm1(-np.outer(z, law.values)) @ law.probs
    start, turn = 0.0, math.pi / 4
    if isinstance(law, pq.LogNormal):
        sigma = math.sqrt(math.log1p(law.cv**2))
        turn = min(turn, 1.5 * sigma)
    elif isinstance(law, pq.Weibull):
        turn = min(turn, math.pi / 4 / law.shape)
    elif isinstance(law, pq.Pareto):
        start = law.mean * (law.shape - 1) / law.shape
    else:
        raise ValueError(f"no transform of {type(law).__name__}")
    step, size = turn / 6, np.abs(z)
    logs = np.arange(math.log(min(law.mean, 1 / size.max())) - 38, math.log(900 / size.min()), step)
    x = np.exp(logs - 1j * turn)
    if isinstance(law, pq.LogNormal):
        from scipy.special import erfc

        survival = erfc((np.log(x / law.mean) / sigma + sigma / 2) / math.sqrt(2)) / 2
    elif isinstance(law, pq.Weibull):
        survival = np.exp(-((x * math.gamma(1 + 1 / law.shape) / law.mean) ** law.shape))
    else:
        survival = (1 + x / start) ** -law.shape
    upper = z.real + 1j * np.abs(z.imag)
    integral = np.exp(-np.outer(upper, x)) @ (survival * x * step)
    integral = np.where(z.imag < 0, integral.conj(), integral)
    return -np.expm1(-start * z) + np.exp(-start * z) * z * integral


def heavy_tail(model, job_class, t, metric="response"):
    """P(delay > t) with Poisson arrivals, to about 1e-11 plus 1e-8 of itself, away from kinks."""
    own, higher, lower, preemptive = _roles(model, job_class)
    if not all(isinstance(c.arrivals, pq.Poisson) for c in (own, *higher)):
        raise ValueError("only Poisson arrivals are solved")
    damping, plain, averaged = 18.0, 40, 14
    k = np.arange(plain + averaged + 1)
    z = s = (damping / 2 + 1j * math.pi * k) / t

    def work(classes, z):
        return sum(c.arrivals.rate * _unserved_by_ray(c.service, z) for c in classes)

    for _ in range(5000):
        z, previous = s + work(higher, z), z
        if np.abs(z / previous - 1).max() < 2e-15:
            break
    idle = 1 - sum(c.load for c in (own, *higher, *lower))
    delay = (idle * z + work(lower, z)) / (s - work([own], z))
    if metric == "response":
        delay *= 1 - _unserved_by_ray(own.service, z if preemptive else s)
    terms = (-1.0) ** k * ((1 - delay) / s).real
    sums = np.cumsum(terms)[plain:] - terms[0] / 2
    weights = [math.comb(averaged, j) / 2**averaged for j in range(averaged + 1)]
    return float(sums @ weights) * math.exp(damping / 2) / t


def heavy_quantile(model, job_class, tail, metric="response"):
    """A quantile with heavy-tailed laws: that of ``pq.exact``, once `heavy_tail` confirms it.

    The two must agree to 1e-3. `heavy_tail` has the digits for that down to a tail near 1e-7.
    """
    value = pq.exact.quantile(model, job_class, tail=tail, metric=metric)
    _confirm(lambda t: heavy_tail(model, job_class, t, metric), value, tail, 1e-3)
    return value


def _on_lattice(law, step, size):
    values, probs = (
        ([law.value], [1]) if isinstance(law, pq.Deterministic) else (law.values, law.probs)
    )
    places = np.rint(np.divide(values, step))
    if not np.allclose(places * step, values):
        raise ValueError("every service time must be a multiple of the step")
    return np.bincount(places.astype(int), probs, size)


def lattice_tail(model, job_class, step, size, metric="response"):
    """P(delay > i * step) for i below ``size``, when service times are multiples of ``step``.

    The error is of order ``step**2`` where the tail is smooth, plus about 1e-13.
    """
    own, higher, lower, preemptive = _roles(model, job_class)

    def jobs(classes):
        """The rate, per step, of jobs of each size."""
        parts = (c.arrivals.rate * step * _on_lattice(c.service, step, size) for c in classes)
        return sum(parts, np.zeros(size))

    def residual(classes):
        """The chance of finding one of these in service, by its time left. Each step's share
        goes half to either end."""
        longer = np.append(np.cumsum(jobs(classes)[::-1])[::-1][1:], 0)
        return (longer + np.append(0, longer[:-1])) / 2

    # The work ahead of an arrival solves a renewal equation.
    idle = 1 - sum(c.load for c in (own, *higher, *lower))
    ahead, ladder = residual(lower), residual([own, *higher])
    ahead[0] += idle
    for i in range(size):
        ahead[i] = (ahead[i] + ladder[1 : i + 1] @ ahead[:i][::-1]) / (1 - ladder[0])

    # The work that higher classes bring in one step, by Panjer's recursion.
    rates, brought = jobs(higher)[1:], np.zeros(size)
    brought[0] = math.exp(-rates.sum())
    for i in range(1, size):
        brought[i] = (np.arange(1, i + 1) * rates[:i]) @ brought[:i][::-1] / i
    spectrum = np.fft.rfft(brought, 2 * size)

    def delay(work):
        """The law of the delay, given that of the work found."""
        service = _on_lattice(own.service, step, size) if metric == "response" else [1.0]
        if preemptive:
            work, service = np.convolve(work, service)[:size], [1.0]
        done = np.zeros(size)
        for i in range(size):
            done[i] = work[0]
            work = np.fft.irfft(np.fft.rfft(work[1:], 2 * size) * spectrum)[:size]
        return np.convolve(done, service)[:size]

    # Only the jobs that find no work end exactly on the lattice. The others straddle it.
    at_once = np.append(idle, np.zeros(size - 1))
    exact, spread = delay(at_once), delay(ahead - at_once)
    return 1 - np.cumsum(exact + spread) + spread / 2
