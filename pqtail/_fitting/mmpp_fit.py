"""Maximum likelihood for a Markov-modulated Poisson process, by expectation-maximisation.

With D = generator - diag(rates), the likelihood of the gaps is the product of the matrices
exp(D gap) diag(rates). Each step finds the expected time in each phase, moves between phases and
arrivals in each phase, and sets every rate to its count over its time.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
#: It is called often, and may raise to end the work.
Tick = Callable[[], None]

_TRIAL_STEPS, _MAX_STEPS = 12, 150
_SETTLED = 0.01  # A gain in log-likelihood too small to go on for.
_FLOOR = 1e-9  # The least rate of a move, in mean gaps: it keeps the chain irreducible.


class Fit(NamedTuple):
    """The arrival rate of each phase, the rates of moves (zero diagonal), and their likelihood."""

    rates: Floats
    moves: Floats
    log_likelihood: float = -math.inf

    @property
    def generator(self) -> Floats:
        """The moves, with a diagonal that makes each row sum to 0."""
        generator: Floats = self.moves - np.diag(self.moves.sum(axis=1))
        return generator

    def penalised(self, count: int) -> float:
        """Return the Bayesian information criterion for ``count`` gaps. Less is better."""
        free = np.count_nonzero(self.rates) + self.rates.size * (self.rates.size - 1)
        return float(free * math.log(count) - 2 * self.log_likelihood)


def fit_phases(gaps: Floats, max_phases: int, tick: Tick) -> list[Fit]:
    """Return the fits of ever more phases to gaps of mean 1, while a phase pays its way."""
    fits = [Fit(np.ones(1), np.zeros((1, 1)), -float(gaps.size))]
    if max_phases > 1:
        on_off = [
            Fit(np.array([r, 0]), np.array([[0, m], [m / (r - 1), 0]]))
            for r, m in ((2, 0.1), (10, 2), (100, 30))
        ]
        fits.append(_best(gaps, on_off, tick))
    current = fits[0]
    while current.rates.size < max_phases:
        larger = _best(gaps, _splits(current), tick)
        if not larger.penalised(gaps.size) < current.penalised(gaps.size):
            break
        fits.append(current := larger)
    return [fit for fit in fits if math.isfinite(fit.log_likelihood)]


def _splits(fit: Fit) -> list[Fit]:
    """Return starting points with one phase split in two, by a slow and by a fast alternation."""
    starts = []
    for i, rate in enumerate(fit.rates):
        for ratio, pace in ((1.5, 0.005 * min(rate, 1)), (4, 0.2 * rate)):
            order = [*range(fit.rates.size), i]
            rates, moves = fit.rates[order], fit.moves[np.ix_(order, order)]
            moves[:, [i, -1]] /= 2
            moves[i, -1] = moves[-1, i] = max(pace, _FLOOR)
            rates[[i, -1]] = rate * ratio, rate / ratio
            starts.append(Fit(rates, moves))
    return starts


def _best(gaps: Floats, starts: list[Fit], tick: Tick) -> Fit:
    trials = [_climb(gaps, start, _TRIAL_STEPS, tick) for start in starts]
    return _climb(gaps, max(trials, key=lambda fit: fit.log_likelihood), _MAX_STEPS, tick)


def _climb(gaps: Floats, fit: Fit, steps: int, tick: Tick) -> Fit:
    """Return the best point reached. A step that breaks down numerically ends the climb."""
    best = fit._replace(log_likelihood=-math.inf)
    for _ in range(steps):
        tick()
        try:
            with np.errstate(all="raise", under="ignore"):
                log_likelihood, following = em_step(gaps, fit)
        except (FloatingPointError, np.linalg.LinAlgError):
            break
        gain = log_likelihood - best.log_likelihood
        if gain > 0:
            best = fit._replace(log_likelihood=log_likelihood)
        if not gain > _SETTLED:
            break
        fit = following
    return best


def em_step(gaps: Floats, fit: Fit) -> tuple[float, Fit]:
    """Return the log-likelihood of ``fit``, from a uniform first phase, and a likelier fit."""
    size = fit.rates.size
    roots, right = np.linalg.eig(fit.generator - np.diag(fit.rates))
    left = np.linalg.inv(right)
    slowest = roots.real.max()  # Factored out, so that a long gap does not underflow.
    decay = np.exp(np.outer(gaps, roots - slowest))
    modes = np.einsum("ik,kj->kij", right, left * fit.rates).reshape(size, -1)
    steps = np.maximum((decay @ modes).real, 0).reshape(-1, size, size)

    before, log_product = _sweep(steps)
    after = _sweep(steps[::-1].transpose(0, 2, 1))[0][::-1]
    arrivals = np.einsum("ni,nij->nj", before, steps) * after
    weights = arrivals.sum(axis=1, keepdims=True)

    # The integral over each gap of forward(s) backward(gap - s), mode by mode.
    u, v = before @ right / weights, (after * fit.rates) @ left.T
    distance: NDArray[Any] = roots[:, None] - roots + np.eye(size)
    paired = ((u * decay).T @ v - u.T @ (v * decay)) / distance
    np.fill_diagonal(paired, gaps @ (u * v * decay))
    flows = (left.T @ paired @ right.T).real
    times = np.diag(flows)
    moves = np.maximum(fit.moves * flows / times[:, None], _FLOOR) * (1 - np.eye(size))
    rates = np.maximum((arrivals / weights).sum(axis=0) / times, 0)
    return log_product + float(slowest * gaps.sum()), Fit(rates, moves)


def _sweep(steps: Floats) -> tuple[Floats, float]:
    """Multiply a uniform row by the matrices in turn, in about sqrt(n) blocks side by side.

    Return the row before each matrix, scaled to sum to 1, and the logarithm of its final sum.
    """
    count, size = steps.shape[:2]
    length = math.isqrt(count) + 1
    padding = np.broadcast_to(np.eye(size), (-count % length, size, size))
    blocks = np.concatenate([steps, padding]).reshape(-1, length, size, size)
    products = blocks[:, 0]
    for i in range(1, length):
        products = products @ blocks[:, i]
        products /= products.sum(axis=(1, 2), keepdims=True)
    rows = np.full((len(blocks), length + 1, size), 1 / size)
    for b in range(1, len(blocks)):
        row = rows[b - 1, 0] @ products[b - 1]
        rows[b, 0] = row / row.sum()
    sums = np.empty((len(blocks), length))
    for i in range(length):
        row = np.einsum("bi,bij->bj", rows[:, i], blocks[:, i])
        sums[:, i] = row.sum(axis=1)
        rows[:, i + 1] = row / sums[:, i, None]
    return rows[:, :-1].reshape(-1, size)[:count], float(np.log(sums).sum())
