"""A finite set of states, and the sparse matrices of the moves between them."""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from markov_rules import MANY, Control, Counts, Floats, Rules
from numpy.typing import NDArray
from scipy import sparse

Event = Callable[[Control, Counts], tuple[Control, Counts]]
Ints = NDArray[np.intp]
Region = NDArray[np.bool_]


def arrival(rules: Rules, k: int, jobs: int) -> Event:
    return functools.partial(rules.arrive, k=k, jobs=jobs)


def _modes(rules: Rules) -> list[tuple[Control, Counts]]:
    """Every control that can occur with each pattern of 0, 1 or `MANY` jobs waiting."""
    # A job inside a batch sees only the part up to itself, which may be of any size.
    events = [
        arrival(rules, k, jobs)
        for k, each in enumerate(rules.sources)
        for jobs in range(1, min(max(each.sizes), MANY + 1) + 1)
    ]
    found, fresh = set(), {(Control(), (0,) * len(rules.names))}
    while fresh:
        found |= fresh
        reached = {
            event(control, waiting)
            for control, pattern in fresh
            for waiting in itertools.product(*((n, n + 1) if n == MANY else (n,) for n in pattern))
            for event in (rules.finish, *events)
        }
        fresh = {(c, tuple(min(n, MANY) for n in waiting)) for c, waiting in reached} - found
    return sorted(found)


class States:
    """The states, phases apart, whose numbers of waiting jobs index a true cell of ``region``.

    The region must hold, with any cell, all those with fewer jobs. A batch that would leave it is
    dropped. A vector over states and phases has the phase as its fast index.
    """

    def __init__(self, rules: Rules, region: Region) -> None:
        self.rules, self.region, self._modes = rules, region, _modes(rules)
        self.controls = sorted({control for control, _ in self._modes})
        self._numbers = {control: i for i, control in enumerate(self.controls)}
        cells = np.argwhere(region)
        # States are sorted by level: the jobs that wait outside the queue that grows longest.
        levels = cells.sum(axis=1) - cells[:, np.argmax(region.shape)]
        order = np.argsort(levels, kind="stable")
        cells, levels = cells[order], levels[order]
        self._cells = np.full(region.shape, -1)
        self._cells[tuple(cells.T)] = np.arange(len(cells))

        modes = np.full((MANY + 1,) * region.ndim + (len(self.controls),), -1)
        for i, (control, pattern) in enumerate(self._modes):
            modes[(*pattern, self._numbers[control])] = i
        modes = modes[tuple(np.minimum(cells, MANY).T)]
        cell, self.control = np.nonzero(modes >= 0)
        self.size, self.waiting, self.level = cell.size, cells[cell], levels[cell]
        self._mode = modes[cell, self.control]
        self._states = np.full(modes.shape, -1)
        self._states[cell, self.control] = np.arange(self.size)

    def find(self, control: Ints, waiting: Ints) -> Ints:
        """The numbers of these states, with -1 for those outside the region."""
        inside = (waiting < self.region.shape).all(axis=1)
        cell = self._cells.flat[np.ravel_multi_index(waiting.T, self.region.shape, mode="clip")]
        return np.where(inside & (cell >= 0), self._states[cell, control], -1)

    def after(self, event: Event) -> Ints:
        """The state to which the event takes each state, or -1."""
        results = [event(*mode) for mode in self._modes]
        control = np.array([self._numbers[control] for control, _ in results])
        change = np.subtract([new for _, new in results], [old for _, old in self._modes])
        return self.find(control[self._mode], self.waiting + change[self._mode])

    def each(self, fact: Callable[[Control], object]) -> NDArray[Any]:
        """A fact about the control of each state."""
        return np.array([fact(control) for control in self.controls])[self.control]

    def moves(self, classes: Iterable[int]) -> tuple[sparse.csr_array, Floats]:
        """The rates of moving, [to, from], and of dropping a batch, if only ``classes`` arrive."""
        sources = {k: self.rules.sources[k] for k in classes}
        shape = [each.rates.size for each in sources.values()]
        count = int(np.prod(shape))
        phases = np.indices(shape).reshape(len(shape), count)
        index = np.arange(self.size * count, dtype=np.int32).reshape(self.size, count)
        service = self.each(self.rules.service_rate)[:, None]
        parts = [(service, index[self.after(self.rules.finish)])]
        dropped = np.zeros(index.shape)
        for axis, (k, each) in enumerate(sources.items()):
            phase = phases[axis]
            for jobs, chance in each.sizes.items():
                to, rates = self.after(arrival(self.rules, k, jobs)), chance * each.rates[phase]
                parts.append((np.outer(to >= 0, rates), index[to]))
                dropped[to < 0] += rates
            for step in range(1, shape[axis]):
                new = (phase + step) % shape[axis]
                to = np.ravel_multi_index((*phases[:axis], new, *phases[axis + 1 :]), shape)
                parts.append((each.generator[phase, new], index[:, to]))
        rates = np.stack([np.broadcast_to(rate, index.shape) for rate, _ in parts], axis=-1)
        targets = np.stack([to for _, to in parts], axis=-1)
        starts = np.arange(index.size + 1, dtype=np.int32) * len(parts)
        moves = sparse.csc_array((rates.ravel(), targets.ravel(), starts), (index.size,) * 2)
        moves.eliminate_zeros()
        return moves.tocsr(), dropped.ravel()
