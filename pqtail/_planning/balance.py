"""Where to try next, in a search for the weights under which the SLAs bear the most pressure.

Near the best trial, each SLA's gap is taken to be linear in the pressure and in the logarithms of
the weights. The slopes are fitted to the trials, starting from what is usual. A linear programme
then finds the most pressure at which no gap is positive, as far off as the fit is trusted.
"""

import math
from collections.abc import Sequence

import numpy as np

from pqtail._planning.settings import WIDEST
from pqtail._sampling.plans import Array

#: The usual slopes of a gap: in its class's own share, and in the pressure; and their spreads.
_OWN_SLOPE, _PRESSURE_SLOPE, _WEIGHT_SPREAD, _PRESSURE_SPREAD = 0.6, 0.7, 0.4, 0.2
#: Slopes never fall below these, so that a class that seems indifferent still gives way to others.
_LEAST_OWN, _LEAST_PRESSURE = 0.01, 0.1
#: A gap is off the line by its noise, and by this times the square of the distance.
_NOISE, _CURVATURE = 0.025, 0.15
#: The trusted step in the logarithm of a weight: at first, and its factors after a failure and
#: after a success; and the longest step in pressure.
_FIRST_STEP, _SHRINK, _GROW, _PRESSURE_STEP = 0.7, 0.5, 1.3, 1.5
#: A root is taken to be lower by this share of its distance from the pressure that was tried.
_DOUBT = 0.15
#: The cost of moving a weight, beside the gain in pressure. It keeps those that matter to none.
_INERTIA = 1e-3


class Balance:
    """``owners`` has for each SLA the place of its class, among ``count`` in the group."""

    def __init__(self, owners: Sequence[int], count: int) -> None:
        self._owners, self._count = list(owners), count
        self._points: list[Array] = []
        self._gaps: list[Array] = []
        self._step, self._slopes = _FIRST_STEP, np.zeros((len(owners), count + 1))

    def add(self, logs: Array, pressure: float, gaps: Array) -> None:
        """Take in a trial."""
        self._points.append(np.r_[logs - logs.mean(), pressure])
        self._gaps.append(gaps)
        self._fit(len(self._points) - 1)
        self._fit(best := self.best())
        if len(self._points) > 1:
            factor = _GROW if best == len(self._points) - 1 else _SHRINK
            self._step = min(self._step * factor, 2 * _FIRST_STEP)

    def roots(self) -> Array:
        """For each trial's weights, about the pressure at which the first SLA gives way."""
        pressures = np.array(self._points)[:, -1]
        return np.asarray(pressures - (np.array(self._gaps) / self._slopes[:, -1]).max(axis=1))

    def best(self) -> int:
        roots = self.roots()
        return int(np.argmax(roots - _DOUBT * np.abs(roots - np.array(self._points)[:, -1])))

    def propose(self) -> tuple[Array, float, float]:
        """The next logarithms and pressure, and how far that is from what the best trial shows."""
        from scipy.optimize import linprog

        best, count = self.best(), self._count
        point, half = self._points[best], math.log(WIDEST) / 2
        logs = point[:-1] - (point[:-1].max() + point[:-1].min()) / 2
        logs = np.clip(logs, -half, half)
        # The variables are each weight's rise and fall, and the change of pressure.
        slopes = np.c_[self._slopes[:, :-1], -self._slopes[:, :-1], self._slopes[:, -1]]
        rooms = np.minimum(np.r_[half - logs, half + logs], self._step)
        rooms[:count] *= np.isin(np.arange(count), self._owners)
        moves = linprog(
            np.r_[np.full(2 * count, _INERTIA), -1.0],
            A_ub=slopes,
            b_ub=-self._gaps[best],
            bounds=[*((0.0, room) for room in rooms), (None, None)],
        ).x
        assert moves is not None
        root, change = float(self.roots()[best]), float(moves[-1])
        gain = point[-1] + change - root + _DOUBT * abs(root - point[-1])
        pressure = point[-1] + min(max(change, -_PRESSURE_STEP), _PRESSURE_STEP)
        return logs + moves[:count] - moves[count:-1], float(pressure), float(gain)

    def _fit(self, centre: int) -> None:
        """Bayesian least squares for the slopes, with their signs then put right."""
        moves = np.array(self._points) - self._points[centre]
        rises = np.array(self._gaps) - self._gaps[centre]
        trust = 1 / (_NOISE**2 + (_CURVATURE * (moves**2).sum(axis=1)) ** 2)
        prior = np.diag(1 / np.r_[np.full(self._count, _WEIGHT_SPREAD), _PRESSURE_SPREAD] ** 2)
        shares = np.exp(self._points[centre][:-1])
        for row, owner in enumerate(self._owners):
            others = np.where(np.arange(self._count) == owner, 0.0, shares)
            usual = np.r_[_OWN_SLOPE * others / others.sum(), _PRESSURE_SLOPE]
            usual[owner] = -_OWN_SLOPE
            slopes = np.linalg.solve(
                prior + (moves.T * trust) @ moves, prior @ usual + (moves.T * trust) @ rises[:, row]
            )
            # Only the ratios of the weights matter, so the others' slopes sum to minus its own.
            own = max(-slopes[owner], _LEAST_OWN)
            cross = np.maximum(slopes[:-1], _LEAST_OWN * usual[:-1]) * (others > 0)
            self._slopes[row, :-1] = own * cross / cross.sum()
            self._slopes[row, [owner, -1]] = -own, max(slopes[-1], _LEAST_PRESSURE)
