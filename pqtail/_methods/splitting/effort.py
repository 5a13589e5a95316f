"""How the work is shared among the trunk, the shoots of each regime, and the copies for age."""

import math

import numpy as np

from pqtail._methods.splitting.plan import (
    BOOSTED,
    EVENTS,
    NATURAL,
    SHOOTS,
    SPLIT,
    SQUARES,
    TRUNK,
    WEIGHT,
    Splitting,
)
from pqtail._methods.splitting.regimes import PHASE_LAUNCHES, Recipe, Regimes
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array

#: The events of the shoots for each of the trunk: at first, at least and at most.
_FIRST, _LEAST, _MOST = 2.0, 0.3, 8.0
#: The share of them for copies for age, where these find none of the tail and where they find all.
_LEAST_SPLIT, _MOST_SPLIT = 0.12, 0.55
#: The floors are this over the tail: at first, and at most. Where no tilt helps, the copies cost
#: about that share of the trunk for each factor e of the tail.
_FIRST_FLOOR, _HIGHEST_FLOOR = 0.03, 0.3
#: They rise above the first only while the copies find this share of the tail.
_USEFUL = 0.05
#: Their cost rises faster than the floors do, so a change is taken to this power.
_DAMPING = 0.7
#: The share of the launches that goes by the regimes' priors, whatever the runs have found.
_DEFENSIVE = 0.25
#: The share of a split path's copies that go on untilted.
_UNTILTED = 0.4
#: A run says who found the tail once it has this many effective cycles.
_TELLING = 3.0


class Effort:
    def __init__(self) -> None:
        self.total, self.floor = _FIRST, _FIRST_FLOOR
        self._split = (_LEAST_SPLIT + _MOST_SPLIT) / 2
        #: By the name of a regime: its share of the tail, and the events of one of its shoots.
        self._credits: dict[str, float] = {}
        self._costs: dict[str, float] = {}
        #: The trunk's events for each chance to launch, as a share of the stride.
        self._spacing = 1.0
        #: If set, the shoots need not leave a cycle with a smaller relative variance.
        self.enough = 0.0

    def launches(self, regimes: Regimes) -> Array:
        """By regime, for each checkpoint of the trunk."""
        events = (1 - self._split) * self.total * regimes.stride * self._spacing
        shoots = self._shoots(regimes)
        return np.where(shoots > 0, np.minimum(events * shoots, 1.0), PHASE_LAUNCHES)

    def shares(self, regimes: Regimes) -> Array:
        """By regime: where the copies for age go on."""
        shares, climbers = np.zeros(NATURAL + 1), regimes.climbers
        shares[:climbers] = (1 - _UNTILTED) * normalised(self._shoots(regimes)[:climbers])
        shares[NATURAL] = _UNTILTED / 2
        shares[regimes.aftermath] += _UNTILTED / 2
        return shares

    def cost(self, regimes: Regimes, recipe: Recipe) -> float:
        return self._costs.get(recipe.name, recipe.cost + regimes.stride)

    def learn(
        self, regimes: Regimes, plan: Splitting, accounts: Array, moments: Array, most: float
    ) -> None:
        """Neither the total nor the floors change by more than the factor ``most``."""
        trunk = accounts[TRUNK]
        chances = trunk[SHOOTS] * (1 + accounts[BOOSTED, EVENTS] / trunk[EVENTS])
        self._spacing = trunk[EVENTS] / chances / regimes.stride
        for account, recipe in zip(accounts, regimes.recipes, strict=False):
            # What was believed before counts for one shoot.
            events = account[EVENTS] + self.cost(regimes, recipe)
            self._costs[recipe.name] = events / (account[SHOOTS] + 1)
        found = float(moments[0])
        if found * found >= _TELLING * moments[2] > 0:
            for account, recipe in zip(accounts, regimes.recipes, strict=False):
                self._credits[recipe.name] = account[WEIGHT] / found
            split = accounts[SPLIT, WEIGHT] / found
            self._split = _LEAST_SPLIT + (_MOST_SPLIT - _LEAST_SPLIT) * split
            best = _best_total(accounts, moments)
            if self.enough:
                cycles = moments[1] ** 2 / moments[4]
                best = min(best, self.total * trunk[SQUARES] * cycles / found**2 / self.enough)
            best = min(max(best, _LEAST), _MOST)
            self.total = min(max(best, self.total / most), self.total * most)
        if plan.windows.floors.any():
            change = self._split * self.total * trunk[EVENTS] / (accounts[SPLIT, EVENTS] + 1)
            change = min(max(change**_DAMPING, most**-2), most)
            useful = accounts[SPLIT, WEIGHT] > _USEFUL * found
            self.floor = min(self.floor * change, _HIGHEST_FLOOR if useful else _FIRST_FLOOR)

    def _shoots(self, regimes: Regimes) -> Array:
        """By regime, those that its share of one event pays for."""
        priors = normalised(np.array([recipe.prior for recipe in regimes.recipes]))
        credits = np.array([self._credits.get(recipe.name, 0.0) for recipe in regimes.recipes])
        weights = normalised(_DEFENSIVE * priors + (1 - _DEFENSIVE) * credits * (priors > 0))
        return np.asarray(weights / [self.cost(regimes, recipe) for recipe in regimes.recipes])


def _best_total(accounts: Array, moments: Array) -> float:
    """Shoots of one cycle are alike, so what the cycles add to their variance is the trunk's."""
    y, d, y2, yd, d2 = moments.tolist()
    variance = y2 - y / d * (2 * yd - y / d * d2)
    within = float(accounts[TRUNK, SQUARES])
    between = max(variance - within, within / _MOST**2, 1e-300)
    trunk = float(accounts[TRUNK, EVENTS])
    return math.sqrt(within / between * (accounts[:, EVENTS].sum() - trunk) / trunk)
