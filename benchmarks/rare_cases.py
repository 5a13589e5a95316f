"""Turns a family of models with a rare input into cells with truths, and stores the slow figures.

An input's weight is what it adds to the tail, as a multiple of it, at the quantile that the model
has without it; or what it adds to the loss, as a multiple of the loss without it. Each case draws
a weight from 0.3 to 100, and the input is made as rare as that takes, to within a tenth.

A case is dropped if its solver cannot vouch for it, or if it is ill-conditioned: the tail is so
flat that a tenth more or less delay changes it by under 3%.
"""

import functools
import json
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from rare_solvers import Chain, Solver
from study import Cell

import pqtail as pq
from pqtail._model import class_index

Subject = pq.Model | pq.Path
Build = Callable[[float], Subject]
Choice = TypeVar("Choice")

STORE = Path(__file__).with_name("rare_truths.json")
QUANTILE, LOSS = {"rtol": 0.02, "max_seconds": 30}, {"rtol": 0.1, "max_seconds": 30}
#: The class that every case asks about.
TARGET = "a"
#: An input as rare as this is as good as absent, and one as common as that is not rare.
ABSENT, _COMMON = 1e-22, 0.05
#: The standard error that every computed truth is given, as a share of it.
_ERROR = 2e-4
_STEP, _LEAST_CHANGE = 0.1, 0.03


@dataclass
class Case:
    """``model`` is the one to estimate. With no ``tail``, ``truth`` is a loss."""

    model: Subject
    truth: float
    tail: float | None = None
    metric: str = "response"


class Draw:
    """The random choices of one case. Its slow figures are read from ``stored``, or else found."""

    def __init__(self, family: str, seed: int, stored: list[float] | None = None) -> None:
        self.rng, self.seed = np.random.default_rng([zlib.crc32(family.encode()), seed]), seed
        self.figures, self._stored = [], stored and iter(stored)
        self.tail, self.weight = self.between(1e-10, 1e-4), self.between(0.3, 100)
        if seed % 5 == 0:
            self.tail = 1e-10
        self.metric = self.pick("response", "response", "wait")

    def between(self, low: float, high: float) -> float:
        """Uniform in logarithms, to three digits."""
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}")

    def whole(self, low: int, high: int) -> int:
        return int(self.rng.integers(low, high + 1))

    def pick(self, *choices: Choice) -> Choice:
        return choices[self.rng.integers(len(choices))]

    def turn(self, *choices: Choice) -> Choice:
        """Each of the choices in turn, as the seeds go by."""
        return choices[self.seed % len(choices)]

    def known(self, find: Callable[[], float]) -> float:
        """A slow figure. ``find`` must draw nothing, since it is skipped if that is stored."""
        self.figures.append(next(self._stored) if self._stored else float(f"{find():.7g}"))
        return self.figures[-1]

    def quantile(self, model: Subject, solver: type[Solver]) -> float:
        return self.known(lambda: solver(model, TARGET, self.metric, self.tail).quantile())

    def delay(self, build: Build, solver: type[Solver], order: int = 1) -> Case:
        """``build`` makes the model from a rarity, and ``order`` rare inputs must coincide."""
        solved = functools.cache(lambda x: solver(build(x), TARGET, self.metric, self.tail))

        def rarity() -> float:
            level = solved(ABSENT).quantile()
            usual = solved(ABSENT).tail(level)
            start = (self.weight * self.tail) ** (1 / order) / 100
            return self._rarity(lambda x: (solved(x).tail(level) - usual) / self.tail, start, order)

        x = self.known(rarity)
        truth = self.known(lambda: _conditioned(solved(x)))
        return Case(build(x), truth, self.tail, self.metric)

    def as_it_is(self, model: Subject, solver: type[Solver]) -> Case:
        """For a rare input that cannot be made rarer or commoner."""
        truth = self.known(lambda: _conditioned(solver(model, TARGET, self.metric, self.tail)))
        return Case(model, truth, self.tail, self.metric)

    def loss(self, build: Build, order: int = 1, most_room: int = 40) -> Case:
        """The target gets the buffer that puts its loss, with the rare input, near the tail."""

        def buffered(x: float, room: float) -> pq.Model:
            return build(x).with_buffer(TARGET, pq.Buffer(jobs=int(room)))

        @functools.cache
        def lost(x: float, room: float) -> float:
            return Chain(buffered(x, room), TARGET, "wait", self.tail).loss()

        def size() -> int:
            room, aim = 4, self.tail / (1 + self.weight)
            for _ in range(2):
                here, beyond = lost(ABSENT, room), lost(ABSENT, room + 1)
                room += math.floor(math.log(aim / here) / math.log(beyond / here))
                room = min(max(room, 2), most_room)
            return room

        def rarity() -> float:
            usual = lost(ABSENT, room)
            start = (self.weight * usual) ** (1 / order) / 100
            return self._rarity(lambda x: lost(x, room) / usual - 1, start, order)

        room = self.known(size)
        x = self.known(rarity)
        return Case(buffered(x, room), self.known(lambda: lost(x, room)))

    def _rarity(self, weight_of: Callable[[float], float], x: float, slope: float) -> float:
        """By secants in logarithms."""
        before = None
        for _ in range(12):
            x = float(f"{min(x, _COMMON):.3g}")
            weight = weight_of(x)
            if abs(weight / self.weight - 1) < 0.1 or (x == _COMMON and 0.3 < weight < self.weight):
                return x
            if x == _COMMON and weight < self.weight:
                break
            if weight < 1e-3:
                x *= 100 ** (1 / slope)
                continue
            if before:
                slope = max(math.log(weight / before[1]) / math.log(x / before[0]), 0.5)
            before = x, weight
            x *= (self.weight / weight) ** (1 / slope)
        raise ArithmeticError("no rarity gives the weight")


def _conditioned(solver: Solver) -> float:
    value = solver.quantile()
    before, after = (solver.tail(value * (1 + step)) / solver.depth for step in (-_STEP, _STEP))
    if min(before - 1, 1 - after) < _LEAST_CHANGE:
        raise ArithmeticError("ill-conditioned")
    return value


Families = dict[Callable[[Draw], Case], int]


def _draws(families: Families) -> Iterator[tuple[str, Callable[[Draw], Case], int]]:
    for family, count in families.items():
        for seed in range(count):
            yield f"{family.__name__} {seed}", family, seed


def cell_of(name: str, case: Case) -> Cell:
    options = QUANTILE | {"metric": case.metric} if case.tail else LOSS
    index = 0 if isinstance(case.model, pq.Path) else class_index(case.model, TARGET)
    error = _ERROR * case.truth
    return Cell(name, case.model, index, case.tail, case.truth, error, options=options)


def stored_cells(families: Families) -> list[Cell]:
    """Each is named by its family and its seed."""
    store = json.loads(STORE.read_text())
    return [
        cell_of(name, family(Draw(family.__name__, seed, store[name])))
        for name, family, seed in _draws(families)
        if isinstance(store[name], list)
    ]


def solve(family: Callable[[Draw], Case], seed: int) -> list[float] | str:
    """A case's slow figures, or why it is dropped."""
    draw = Draw(family.__name__, seed)
    try:
        family(draw)
    except (ArithmeticError, pq.UnstableModelError) as error:
        return str(error).split(";")[0]
    return draw.figures


def store_truths(families: Families) -> None:
    found = {name: solve(family, seed) for name, family, seed in _draws(families)}
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in found.items())
    STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
