"""How the work is shared among the trunk, each regime's shoots, and each input's trials."""

import math

import numpy as np

from pqtail._methods.inputs import ENOUGH, Seldom
from pqtail._methods.splitting.plan import SHOOT, STEM, TRUNK, Accounts, Station
from pqtail._methods.splitting.stations import Sketch
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array

#: No run moves a share of the effort by more than this factor. Costs rise faster than shares do, so
#: a change is taken to the power.
_MOST_CHANGE, _DAMPING = 3.0, 0.6


class Effort:
    def __init__(self) -> None:
        #: A factor on the shoots' base and floors. In a long cycle, few tell as much as many.
        self.thrift = 1.0
        #: The time of all the trials as a share of their parents', and a factor that runs put on
        #: it.
        self._forcing, self._correction = 0.0, 1.0
        #: A factor on the trials that start while a rare input is live.
        self.nested = 1.0
        #: The share of the tail that rare inputs make.
        self._forced = 0.0
        #: On the floors of the stems for busy phases and held servers.
        self.crowding = 1.0
        #: By station and name: a regime's share of the tail, and what it gains in a stride.
        self._credits: dict[tuple[int, str], float] = {}
        self._paces: dict[tuple[int, str], float] = {}
        self._found: dict[Seldom, float] = {}
        #: While the guard holds up a run, the shares that the inputs lack.
        self.lacking: dict[Seldom, float] = {}
        #: A factor on the forcing. Where most cycles count alike, only more cycles help.
        self._need = 1.0
        #: The events that copies may take for each of the trunk's, before they are merged.
        self.allowance = TUNING.allowance

    def stations(self, sketches: list[Sketch], tail: float) -> tuple[Station, ...]:
        shares, first, stations = self._input_shares(sketches, tail), 0, []
        for k, sketch in enumerate(sketches):
            keys = [(k, recipe.name) for recipe in sketch.recipes]
            priors = normalised(np.array([recipe.prior for recipe in sketch.recipes]))
            claims = _blend(priors, np.array([self._credits.get(key, 0.0) for key in keys]))
            paces = np.array([self._paces.get(key, sketch.pace) for key in keys])
            last = first + len(sketch.rare)
            onsets, keeps = (
                sketch.onset * claims * paces,
                1 - paces / (2 - math.log(tail)) / TUNING.climbs,
            )
            stations.append(sketch.planned(onsets, keeps, shares[first:last]))
            first = last
        return tuple(stations)

    def expect(self, delays: float) -> None:
        """Before any run: a cycle is as long as so many long delays."""
        self._need = min(max(ENOUGH / max(delays, 1.0), 1 / _MOST_CHANGE**2), 1.0)

    def learn(
        self, sketches: list[Sketch], extras: dict[str, Array], cycles: int, *, paces: bool
    ) -> None:
        accounts = Accounts.of(extras)
        found, _, squares = accounts.moments[:3].tolist()
        telling = found * found >= TUNING.believed * squares > 0
        for k, sketch in enumerate(sketches):
            for recipe, (credit, strides, gain) in zip(
                sketch.recipes, extras[f"regimes {k}"], strict=False
            ):
                if telling:
                    self._credits[k, recipe.name] = credit / found
                if paces and strides > ENOUGH:
                    self._paces[k, recipe.name] = min(max(gain / strides, sketch.pace / 30), 1.0)
            if telling:
                credits = extras[f"inputs {k}"][:, 1] / found
                self._found |= dict(zip(sketch.rare, credits.tolist(), strict=False))
        rare = [each for sketch in sketches for each in sketch.rare]
        self._need = 1.0
        if telling:
            effective = found * found / squares
            self._need = min(max(2 * (1 - effective / cycles), 1 / _MOST_CHANGE**2), 1.0)
            self._forced = min(sum(self._found[each] * each.bulk**2 for each in rare), 1.0)
            shoots = max(accounts.events[SHOOT], 1.0) / accounts.events[TRUNK]
            thrift = self.thrift * _change(_best_shoots(accounts) / shoots)
            self.thrift = min(max(thrift, TUNING.least_thrift), 1.0)
        copies = (accounts.events.sum() + accounts.tried.sum()) / accounts.events[TRUNK]
        self.allowance = max(self.allowance * _MOST_CHANGE ** bool(accounts.merged), 4 * copies)
        others = accounts.events[TRUNK] + accounts.events[SHOOT]
        self.crowding = min(self.crowding * _change(others / max(accounts.events[STEM], 1.0)), 1.0)
        cost = max(accounts.tried.sum(), 1.0) / accounts.events.sum()
        correction = self._correction * _change(self._wanted(rare) / cost)
        self._correction = min(max(correction, _MOST_CHANGE**-4), _MOST_CHANGE)

    def _wanted(self, rare: list[Seldom]) -> float:
        """The cost of what grows from trials, over that of all else."""
        majors = TUNING.major_forcing * any(each.major for each in rare)
        more = (majors + TUNING.found_forcing * self._forced) * self._need
        return TUNING.forcing and TUNING.forcing + more

    def _input_shares(self, sketches: list[Sketch], tail: float) -> Array:
        rare = [each for sketch in sketches for each in sketch.rare]
        if not rare:
            return np.zeros(0)
        rows = [(e.lasting, e.influence / tail, e.needed(tail), e.bulk**2, e.worth) for e in rare]
        lasting, influence, needed, bulk, worth = np.transpose(rows)
        worth = np.minimum(worth, 1.0)
        # An input that makes little of what it could make does so unevenly, and needs more trials.
        found = np.minimum(influence, TUNING.giants) * [self._found.get(each, 0.0) for each in rare]
        found = bulk * np.sqrt(found)
        if not any(each in self._found for each in rare):
            self._forced = max(self._forced, min(float(worth @ bulk**2), 1.0))
        # The guard needs time in proportion to an input's length, and the variance to its root.
        guard, theory = normalised(needed * lasting), normalised(worth * bulk * np.sqrt(lasting))
        self._forcing = self._wanted(rare) * self._correction
        majors = any(each.major for each in rare)
        nested = TUNING.nested[int(majors and self._need > 0.5)]
        unchecked = self._forcing * max(_MOST_CHANGE**-2 / self._correction, 1.0)
        self.nested = nested / max(unchecked, 1e-9 if majors else nested)
        shares = _blend((guard + theory) / 2, found * np.sqrt(lasting), self._forced)
        lacking = np.array([self.lacking.get(each, 0.0) for each in rare])
        shares, first = _blend(shares, lacking, min(lacking.sum() / (self._forcing or 1), 1.0)), 0
        for sketch in sketches:
            own = shares[first : (first := first + len(sketch.rare))]
            own[:] = np.maximum(own, (sketch.gateways * own).max(axis=1, initial=0.0))
        return self._forcing * normalised(shares)


def _blend(priors: Array, credits: Array, trust: float = 1.0) -> Array:
    share = (1 - TUNING.defensive) * trust * bool(credits.sum() > 0)
    return (1 - share) * priors + share * normalised(credits)


def _change(ratio: float) -> float:
    return min(max(float(ratio) ** _DAMPING, 1 / _MOST_CHANGE), _MOST_CHANGE)


def _best_shoots(accounts: Accounts) -> float:
    """Shoots of one cycle are alike, so what the cycles add to their variance is the trunk's."""
    y, d, y2, yd, d2 = accounts.moments.tolist()
    variance = y2 - y / d * (2 * yd - y / d * d2) if d > 0 else 0.0
    between = max(variance - accounts.forks, 1e-6 * accounts.forks, 1e-300)
    return math.sqrt(accounts.forks / between * accounts.events[SHOOT] / accounts.events[TRUNK])
