"""The stationary law of the chain, with its small entries right, on a region grown to suit."""

import inspect
import itertools
import math
from dataclasses import dataclass

import numpy as np
from markov_rules import Floats, Rules
from markov_states import Region, States
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

#: SciPy 1.11 has another name for it.
_RTOL = "rtol" if "rtol" in inspect.signature(bicgstab).parameters else "tol"


def diagonal(values):
    """SciPy 1.11 has no ``diags_array``."""
    return sparse.dia_array(sparse.diags(values))


class TooLargeError(RuntimeError):
    """The model needs more work than was allowed."""


@dataclass
class Budget:
    """The work left, in states times steps of uniformisation. Unlike time, it repeats exactly."""

    left: float

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLargeError("the chain is too large for the work allowed")


@dataclass(frozen=True)
class Stationary:
    """``law[state, phase]``, and a generous estimate of the share of jobs that a drop affects."""

    states: States
    law: Floats
    error: float


class _Balance:
    """The balance equations, solved a level at a time: block Gauss-Seidel."""

    def __init__(self, states: States, budget: Budget) -> None:
        moves, self.dropped = states.moves(range(len(states.rules.names)))
        self.size, self.budget = self.dropped.size, budget
        budget.spend(200 * self.size)
        level = np.repeat(states.level, self.size // states.size)
        entries = moves.tocoo()
        same = level[entries.row] == level[entries.col]
        within, across = (
            sparse.csr_array((entries.data[m], (entries.row[m], entries.col[m])), moves.shape)
            for m in (same, ~same)
        )
        within = (diagonal(moves.sum(axis=0)) - within).tocsc()
        # With pivots on the diagonal, a solve only adds positive terms, so it keeps small entries.
        self.blocks = [
            (slice(a, b), across[a:b], splu(within[a:b, a:b], "NATURAL", 0, relax=1, panel_size=1))
            for a, b in itertools.pairwise(np.searchsorted(level, np.arange(level[-1] + 2)))
        ]

    def sweep(self, law: Floats) -> Floats:
        self.budget.spend(5 * self.size)
        law = law.copy()
        for part, inflow, factors in self.blocks:
            law[part] = factors.solve(inflow @ law)
        return law

    def _scaled(self, scale: Floats) -> "LinearOperator[np.float64]":
        def undone(y: Floats) -> Floats:
            return y - self.sweep(y * scale) / scale

        return LinearOperator((self.size, self.size), undone, dtype=np.float64)

    def solve(self, law: Floats, floor: float, tolerance: float) -> Floats:
        """Iterate until a sweep changes no entry by ``tolerance`` of itself plus ``floor``."""
        for _ in range(200):
            for _ in range(5):
                law = self.sweep(law / law.sum())
            scale = law + floor
            change = (self.sweep(law) - law) / scale
            if np.abs(change).max() < tolerance:
                return law / float(law.sum())
            # Sweeps alone are slow. A Krylov method finds their limit, in units of each entry.
            operator = self._scaled(scale)
            step, _ = bicgstab(operator, change, atol=tolerance, maxiter=40, **{_RTOL: 1e-3})
            law = np.maximum(law + step * scale, law / 10)
        raise ArithmeticError("the stationary law did not converge")


def _exposure(states: States) -> Floats:
    """About the time until the server is idle, times the most that a class's rate can rise."""
    rules = states.rules
    peak = max(
        each.rates.max() * each.mean_size / rate
        for each, rate in zip(rules.sources, rules.rates, strict=True)
    )
    work: Floats = states.waiting @ rules.means + rules.means.max()
    return work * float(peak / (1 - rules.load))


def _closed(cells: Region) -> Region:
    """These cells and all with fewer jobs, in the smallest array that holds them."""
    for axis in range(cells.ndim):
        cells = np.flip(np.logical_or.accumulate(np.flip(cells, axis), axis), axis)
    return cells[tuple(slice(n + 1) for n in np.argwhere(cells).max(axis=0))]


def _stretched(region: Region, factor: float, margin: int) -> Region:
    old = [np.arange(-margin, math.ceil(n * factor)).clip(0) / factor for n in region.shape]
    return region[np.ix_(*(cells.astype(int) for cells in old))]


def _grown(states: States, risk: Floats, edge: Region, error: float) -> Region:
    """The next region to try, given the harm that each state would do if it dropped every batch."""
    margin = max(max(each.sizes) for each in states.rules.sources)
    cells = np.zeros(states.region.shape)
    np.add.at(cells, tuple(states.waiting.T), risk)
    wanted = error / 3 / len(np.unique(states.waiting[edge], axis=0))
    # The logarithm of the risk is nearly proportional to the distance from the empty state. So the
    # region wanted is a stretched copy of a contour inside this one, unless it is too far off.
    inner = min(cells[tuple(states.waiting[edge].T)].max(), cells.max() / 10)
    factor = math.log(wanted / cells.max()) / math.log(inner / cells.max())
    if factor > 4:
        return _stretched(_closed(cells > wanted), 1.8, margin)
    return _stretched(_closed(cells >= inner), max(factor, 1.05), margin)


def _check_loads(states: States, law: Floats, tolerance: float) -> None:
    """Each class must hold the server for its load. A solution that stalled would fail this."""
    rules = states.rules
    serving = states.each(lambda control: 1 + control.started[0] if control.started else 0)
    shares = np.bincount(serving, law.sum(axis=1))[1:]
    if not np.allclose(shares, rules.rates * rules.means, rtol=tolerance, atol=0):
        raise ArithmeticError(f"the stationary law gives the wrong loads: {shares}")


def stationary(rules: Rules, error: float, budget: Budget) -> Stationary:
    """Solve on ever larger regions, until drops affect less than ``error`` of any class's jobs."""
    batch = max(max(each.sizes) for each in rules.sources)
    events = sum(each.rates.max() for each in rules.sources)
    states = States(rules, np.ones((batch + 7,) * len(rules.names), bool))
    law = np.ones((states.size, math.prod(each.rates.size for each in rules.sources)))
    law *= 0.5 ** states.waiting.sum(axis=1, keepdims=True)
    while True:
        balance, exposure = _Balance(states, budget), _exposure(states)
        for tolerance in (1e-2, 1e-9):
            law = balance.solve(law.ravel(), error * 1e-8, tolerance).reshape(law.shape)
            drops = (law * balance.dropped.reshape(law.shape)).sum(axis=1)
            harm = float(drops @ exposure)
            if harm > error:
                break
        else:
            _check_loads(states, law, 1e-7 + error)
            return Stationary(states, law, harm)
        region = _grown(states, law.sum(axis=1) * events * exposure, drops > 0, error)
        old, states = states, States(rules, region)
        known = old.find(states.control, states.waiting)
        law = np.where(known[:, None] >= 0, law[known], 0)
