"""Delays in queues with exponential service, from a Markov chain: a judge of the estimators.

python benchmarks/markov.py    # writes markov_truths.json again

It shares no code or mathematics with the samplers, or with ``pq.exact``. It takes two or three
classes, with Poisson, on-off, MMPP or batch arrivals, under strict or preemptive priority or WRR.

1. `markov_rules` says what each event does, and `markov_states` makes a finite chain of that.
2. `markov_stationary` finds the stationary law, on a region that is large enough for the tail.
3. Weighting that law by a class's arrival rate gives the state just after one of its jobs arrives.
4. The class's later jobs cannot affect this one, so its arrivals are switched off. The job waits
   until the class has none waiting, and leaves when it has none at all. Uniformisation gives the
   law of both times as sums of positive terms.

What the truncations could change is added up, and an answer that it could move by `RTOL` raises.

`markov_buffers` solves the models in which every class has a buffer. Several servers would change
`Rules`, and step 4 would have to tell the job from the others in service.
"""

import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import random_models
from markov_rules import Control, Floats, Rules
from markov_states import Ints, States, arrival
from markov_stationary import Budget, Stationary, TooLargeError, diagonal, stationary
from scipy import stats
from scipy.optimize import brentq

import pqtail as pq
from pqtail._model import model_to_dict

RTOL = 1e-5
TRUTHS = Path(__file__).with_name("markov_truths.json")
QUESTIONS = (("response", 1e-3), ("response", 1e-6), ("response", 1e-10), ("wait", 1e-6))
MODELS = 40
WORK = 1.4e9  # About ten seconds.


@dataclass(frozen=True)
class _Delay:
    """``left[n]`` is the chance that the delay outlasts n ticks of a Poisson clock of ``rate``."""

    rate: float
    left: Floats
    error: float

    def tail(self, t: float) -> float:
        return float(stats.poisson.pmf(np.arange(self.left.size), self.rate * t) @ self.left)

    def doubt(self, t: float) -> float:
        """How far the truncations can have moved `tail`."""
        beyond = stats.poisson.sf(self.left.size - 1, self.rate * t)
        return float(self.error + self.left[-1] * beyond)


class Solution:
    """The delays of a model's classes, in the steady state.

    Parameters
    ----------
    model
        The model to solve.
    depth
        The smallest tail that will be asked for.
    work
        A limit on the work, in states times steps, over the life of this object.

    Raises
    ------
    ValueError
        If the model is not of the kind that is solved.
    TooLargeError
        If the work runs out, here or in a method.
    ArithmeticError
        From a method, if the truncation could affect its answer.
    """

    def __init__(self, model: pq.Model, depth: float = 1e-10, work: float = 10 * WORK) -> None:
        if model._buffered or model.tx_ring or model.servers > 1:
            raise ValueError("buffers, transmit rings and pools are not solved here")
        self._rules, self._depth, self._budget = Rules(model), depth, Budget(work)
        self._steady = stationary(self._rules, 5 * RTOL * depth, self._budget)
        self._delays: dict[int, dict[str, _Delay]] = {}

    def tail(self, job_class: str | int, t: float, metric: str = "response") -> float:
        """Return P(delay > ``t``), to ten times `RTOL` of itself."""
        delay = self._delay(job_class, metric)
        if delay.doubt(t) > 10 * RTOL * delay.tail(t):
            raise ArithmeticError(f"the truncation matters at {t}: ask for a smaller depth")
        return delay.tail(t)

    def quantile(self, job_class: str | int, tail: float, metric: str = "response") -> float:
        """Return the least t with P(delay > t) at most ``tail``, to `RTOL` of itself."""
        if not 0 < tail < 1:
            raise ValueError(f"tail must be between 0 and 1, not {tail}")
        delay = self._delay(job_class, metric)
        if delay.tail(0) + delay.doubt(0) <= tail:
            return 0.0
        end = delay.left.size / delay.rate
        if delay.tail(0) > tail > delay.tail(end):
            t = brentq(lambda t: delay.tail(t) / tail - 1, 0, end, xtol=1e-13 * end)
            low, high = t * (1 - RTOL), t * (1 + RTOL)
            if delay.tail(low) - delay.doubt(low) > tail > delay.tail(high) + delay.doubt(high):
                return float(t)
        raise ArithmeticError(f"the truncation matters at tail {tail}: ask for a smaller depth")

    def _delay(self, job_class: str | int, metric: str) -> _Delay:
        if metric not in ("response", "wait"):
            raise ValueError(f"metric must be 'response' or 'wait', not {metric!r}")
        names = self._rules.names
        k = names.index(job_class if isinstance(job_class, str) else names[job_class])
        if k not in self._delays:
            self._delays[k] = _follow(self._steady, k, self._depth, self._budget)
        return self._delays[k][metric]


def _lumped(states: States, k: int) -> Ints:
    """For each state, the like one with no job waiting that must go after a job of class ``k``."""
    rules = states.rules
    if k in rules.weights:
        return np.arange(states.size)
    matters = np.isin(np.arange(len(rules.names)), [k, *rules.rivals(k)])
    control = states.each(lambda control: states.controls.index(Control(control.started)))
    return states.find(control, states.waiting * matters)


def _on_arrival(steady: Stationary, k: int) -> Floats:
    """The law of the lumped state and the rivals' phases, just after a job of ``k`` arrives."""
    states, rules = steady.states, steady.states.rules
    own = rules.sources[k]
    law = steady.law.reshape(states.size, *(each.rates.size for each in rules.sources))
    law = (law.swapaxes(1 + k, -1) * (own.rates / rules.rates[k])).swapaxes(1 + k, -1)
    others = tuple(1 + j for j in range(len(rules.names)) if j not in rules.rivals(k))
    seen = law.sum(axis=others).reshape(states.size, -1)
    lumped, found = _lumped(states, k), np.zeros(seen.shape)
    for place in range(1, max(own.sizes) + 1):
        chance = sum(chance for size, chance in own.sizes.items() if size >= place)
        to = states.after(arrival(rules, k, place))
        np.add.at(found, lumped[to[to >= 0]], chance * seen[to >= 0])
    return found


def _follow(steady: Stationary, k: int, depth: float, budget: Budget) -> dict[str, _Delay]:
    """Follow a job of class ``k`` until the chance that it is still there is below ``depth``."""
    states = steady.states
    found = _on_arrival(steady, k)
    moves, dropped = states.moves(states.rules.rivals(k))
    present = (states.waiting[:, k] > 0) | states.each(lambda control: k in control.started)
    present &= _lumped(states, k) == np.arange(states.size)
    # Sorted by the job's place in its queue, which only falls, the far end empties first.
    place = np.repeat(states.waiting[:, k], found.shape[1])
    kept = np.flatnonzero(np.repeat(present, found.shape[1]))
    kept = kept[np.argsort(place[kept], kind="stable")]
    in_service = np.searchsorted(place[kept], 1)
    leaving = (moves.sum(axis=0) + dropped)[kept]
    rate = leaving.max()
    step = ((moves[kept][:, kept] + diagonal(rate - leaving)) / rate).tocsr()
    edge = np.flatnonzero(dropped[kept])
    law, leak = found.ravel()[kept], dropped[kept][edge] / rate

    error, waits, responses = steady.error, [], []
    while True:
        budget.spend(32 * law.size)
        for _ in range(32):
            waits.append(law[in_service:].sum())
            responses.append(waits[-1] + law[:in_service].sum())
            error += law[edge] @ leak
            law = step @ law
        response = _Delay(rate, np.array(responses), error)
        covered = (len(responses) - 5 * math.sqrt(len(responses))) / rate
        if responses[-1] < depth and response.tail(covered) < depth / 2:
            return {"response": response, "wait": _Delay(rate, np.array(waits), error)}
        size = law.size - np.searchsorted(np.cumsum(law[::-1]), RTOL * depth / 50)
        if 0 < size < 0.85 * law.size:
            error += law[size:].sum()
            law, step = law[:size], step[:size, :size]
            edge, leak = edge[edge < size], leak[edge < size]


def truths(seed: int) -> dict[str, Any]:
    """The entry of ``markov_truths.json`` for one random model."""
    model = random_models.markov(seed)
    solution = Solution(model, min(tail for _, tail in QUESTIONS), WORK)
    rows = [
        {"class": each.name, "metric": metric, "tail": tail}
        | {"value": float(f"{solution.quantile(each.name, tail, metric):.7g}")}
        for each in model.classes
        for metric, tail in QUESTIONS
    ]
    return {"name": f"markov_{seed}", "model": model_to_dict(model), "rows": rows}


def main() -> None:
    """Solve the first `MODELS` seeds that fit in `WORK`. A gap in the names is a skipped seed.

    Those skipped are mostly bursty models with a high load, or with means far apart.
    """
    entries = []
    for seed in itertools.count():
        try:
            entries.append(json.dumps(truths(seed)))
            print(f"seed {seed}: solved", flush=True)
        except TooLargeError:
            print(f"seed {seed}: skipped, as too large", flush=True)
        if len(entries) == MODELS:
            break
    TRUTHS.write_text("[\n" + ",\n".join(entries) + "\n]\n")


if __name__ == "__main__":
    main()
