"""Plans for branching cycles (csrc/branching.pxd): a mixture of proposals that pilots improve."""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._sampling.layout import Layout
from pqtail._sampling.learning import Credit, refit
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array, Branching
from pqtail._sampling.proposals import Proposals, Recipe

_CELLS = 28
#: The share of branches that follows the first guess, whatever the pilot runs found.
_DEFENSIVE = 0.2


@dataclass
class _Mixture:
    level: float
    recipes: list[Recipe]
    ages: Array
    first_shares: Array
    first_cells: Array
    shares: Array
    cells: Array
    lessons: int = 0


class BranchingDesign:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.event_rate = math.fsum(queue.traffic.event_rate for queue in layout.queues)
        self.mean_gap = 4 / self.event_rate
        self._trunk_share = 0.15  # events on the trunk for each event on a branch
        self._proposals: Proposals | None = None
        self._mixture: _Mixture | None = None

    @property
    def lessons(self) -> int:
        """The updates that the present mixture has had."""
        return self._mixture.lessons if self._mixture else 0

    def log_bound(self, level: float) -> float:
        """About log P(delay > level)."""
        return Proposals(self.layout, level).fluid.likeliest()[0].log_bound

    def plan(self, level: float) -> Branching:
        """What pilots taught at a nearby level carries over."""
        proposals = self._proposals = Proposals(self.layout, level)
        if self._mixture is None or not 0.8 < level / self._mixture.level < 1.25:
            self._mixture = _first_mixture(proposals)
            # Until a pilot says otherwise, a branch is taken to last a third of its typical age.
            guess = self._trunk_share * (self._mixture.recipes[0].age + level) / 3
            self.mean_gap = max(guess, 2 / self.event_rate)
        mixture = self._mixture
        return Branching(
            system=proposals.system,
            proposals=tuple(proposals.build(recipe) for recipe in mixture.recipes),
            shares=mixture.shares,
            ages=mixture.ages,
            cells=mixture.cells,
            batches=tuple(queue.traffic.own_batch().sampler() for queue in self.layout.queues),
            mean_gap=self.mean_gap,
        )

    def learn(
        self, sums: Array, time: float, events: float, branches: float, crowding: float
    ) -> None:
        """Take in the credit and the cost of a pilot run of the latest plan.

        ``crowding`` is its effective branches for each effective cycle. Branches that share a
        cycle are alike, so when they crowd, the trunk needs more of the effort.
        """
        assert self._mixture and self._proposals
        self._trunk_share = min(self._trunk_share * max(crowding / 1.3, 1), 1.0)
        if branches >= 30:
            per_branch = max(events - time * self.event_rate, 0) / branches
            self.mean_gap = max(self._trunk_share * per_branch, 1) / self.event_rate
        if not effective_paths(sums) > 1:
            return
        mixture = self._mixture
        rows = sums[:-2].reshape(len(mixture.recipes), -1) * (sums[-2] / sums[-1])
        credits = [Credit.read(row, len(self.layout.queues)) for row in rows]
        found = normalised(np.array([credit.anchors for credit in credits]))
        mixture.shares = normalised(_DEFENSIVE * mixture.first_shares + (1 - _DEFENSIVE) * found)
        mixture.cells = mixture.first_cells.copy()
        for cells, credit in zip(mixture.cells, credits, strict=True):
            trust = (1 - _DEFENSIVE) * credit.cells.sum() / (credit.cells.sum() + 5)
            cells += trust * (normalised(np.convolve(credit.cells, [1, 3, 1], "same")) - cells)
        mixture.recipes = [
            refit(recipe, credit, self._proposals) if recipe.adapts else recipe
            for recipe, credit in zip(mixture.recipes, credits, strict=True)
        ]
        mixture.lessons += 1


def effective_paths(credit: Array) -> float:
    """The effective number of paths behind a pilot's credit."""
    total, squares = credit[-2:].tolist()
    return float(total / squares * total) if 0 < squares < math.inf else 0.0


def _first_mixture(proposals: Proposals) -> _Mixture:
    recipes, level = proposals.first_recipes(), proposals.level
    typical = [recipe.age for recipe in recipes]
    ages = np.r_[0.0, np.geomspace(min(typical) / 16, 12 * max(typical), _CELLS)]
    shares = normalised(np.array([recipe.weight * recipe.anchors for recipe in recipes]))
    cells = np.array([_first_cells(ages, age, level) for age in typical])
    return _Mixture(level, recipes, ages, shares, cells, shares, cells)


def _first_cells(ages: Array, age: float, level: float) -> Array:
    """Mostly an exponential age, and some of every order of magnitude."""
    broad = np.minimum(1.0, (2 * max(age, level) / ages[1:]) ** 1.5)
    return 0.75 * normalised(-np.diff(np.exp(-ages / age))) + 0.25 * normalised(broad)
