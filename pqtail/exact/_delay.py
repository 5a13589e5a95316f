"""The Laplace transform of the tail of a class's delay.

Write E and G for a law's ``survival`` and ``excess`` transforms, each summed over classes with
their arrival rates. Let z(s) solve s = z (1 - E_higher(z)). Then P(wait > t) has the transform

    T(s) = G_blocking(z) / ((1 - E_level(z)) (1 - E_higher(z))),

which is the Pollaczek-Khinchine formula for priorities, arranged so that nothing cancels.
"""

import math

import numpy as np

from pqtail.exact._queue import Queue
from pqtail.exact._transforms import Complexes, Meter, Mixture, NoAnswer, Reals

_MAX_STEPS = 100
_ZOOMS = 8


class DelayTransform:
    """The transform of P(delay > t) - ``queue.direct(t)``, right for t below ``horizon``."""

    def __init__(self, queue: Queue, horizon: float, meter: Meter) -> None:
        self._queue, self._meter = queue, meter
        services = {queue.own, *(service for _, service in queue.blocking)}
        transforms = {service: service.transform(horizon) for service in services}
        self._own = transforms[queue.own]
        self._higher, self._level, self._blocking = (
            Mixture([(rate, transforms[service]) for rate, service in streams])
            for streams in (queue.higher, queue.level, queue.blocking)
        )

    def at(
        self, z: Complexes, s: Complexes | None = None
    ) -> tuple[Complexes, Complexes, Complexes]:
        """Return s, the transform at s, and 1 - E_level(z), which magnifies its rounding."""
        queue, meter = self._queue, self._meter
        free = 1 - self._higher.survival(z, meter)
        s = z * free if s is None else s
        room = 1 - self._level.survival(z, meter)
        wait = self._blocking.excess(z, meter) / (room * free)
        if not queue.response:
            return s, wait, room
        if queue.interrupted:
            own = self._own.survival(z, meter)
            return s, own / free + wait * (1 - z * own), room
        own = self._own.survival(s, meter)
        return s, queue.load * own + wait * (1 - s * own), room

    def tilts(self, t: float) -> tuple[Reals, Reals]:
        """Return real points s <= 0 and log T(s), densest where T(s) exp(s t) is least.

        That saddle point is where the inversion at t loses the fewest digits.
        """
        own_reach = self._own.reach if self._queue.response else math.inf
        reach = min(self._blocking.reach, own_reach if self._queue.interrupted else math.inf)
        if not self._queue.higher:
            reach = min(reach, own_reach)
        z = -np.append(0.0, np.geomspace(min(0.25 / t, reach / 2), reach * (1 - 1e-12), 24))
        found_s, found_logs = [], []
        for _ in range(_ZOOMS):
            s = z * (1 - self._higher.survival(z, self._meter))
            within = np.logical_and.accumulate((s > -own_reach) & (s <= 0))
            _, values, room = self.at(z[within], s[within])
            valid = np.logical_and.accumulate((room > 0) & (values > 0) & np.isfinite(values))
            if not valid.any():
                raise NoAnswer("its transform is beyond the range of floating point")
            found_s.append(s[within][valid])
            found_logs.append(np.log(values[valid]))
            best = int(np.argmin(found_logs[-1] + found_s[-1] * t))
            first, last = max(best - 1, 0), min(best + 1, z.size - 1)
            if np.ptp(s[first : last + 1]) * t < 1:
                break
            z = np.linspace(z[first], z[last], 17)
        return np.concatenate(found_s), np.concatenate(found_logs)

    def along(self, shift: float, frequencies: Reals) -> tuple[Complexes, Reals]:
        """Return the transform at shift + i frequencies, and how much it magnifies rounding."""
        z = s = shift + 1j * frequencies
        if self._queue.higher:
            spare = 1 - float(self._higher.survival(np.zeros(1), self._meter)[0])
            tolerance = max(1e-11, 1e-14 / spare)
            # s(z) is convex, so from the right of the root the steps cannot pass it.
            start = np.array([shift / spare])
            floor = float(self._solve(np.array([shift]), start, -math.inf, tolerance)[0])
            z = self._solve(s, floor + 1j * frequencies, floor, tolerance)
        _, values, room = self.at(z, s)
        return values, 1 / np.abs(room)

    def _solve(self, s: Complexes, z: Complexes, floor: float, tolerance: float) -> Complexes:
        """Find z(s) by secant steps. It is the only root with a real part of ``floor`` or more."""
        rate = sum(rate for rate, _ in self._queue.higher)
        longest = math.inf if floor == -math.inf else 2 * (s[0].real + rate - floor) + abs(floor)
        roots, active = z.copy(), np.arange(z.size)
        residual = z * (1 - self._higher.survival(z, self._meter)) - s
        step = residual
        for count in range(_MAX_STEPS):
            new = z - step * np.minimum(1, longest / np.maximum(np.abs(step), 1e-300))
            new.real = np.maximum(new.real, floor)
            roots[active] = new
            going = ~(np.abs(step) <= (tolerance if count else 1e-16) * np.abs(z))
            if not going.any():
                return roots
            active, z, new, residual = active[going], z[going], new[going], residual[going]
            previous = residual
            residual = new * (1 - self._higher.survival(new, self._meter)) - s[active]
            change = residual - previous
            step = residual * np.where(change == 0, 1.0, (new - z) / change)
            z = new
        raise NoAnswer("the busy period of the higher classes could not be solved for")
