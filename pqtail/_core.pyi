from collections.abc import Callable, Sequence
from typing import Self, final

import numpy as np
from numpy.typing import NDArray

from pqtail._sampling.plans import Array, Branching, Ladder, Sampler, Switching, System

@final
class Arena: ...

@final
class Chunk:
    def __new__(
        cls,
        system: System,
        seed: NDArray[np.uint64],
        levels: Array,
        log_scale: float,
        poll: Callable[[], bool],
    ) -> Self: ...
    @property
    def sums(self) -> Array: ...
    @property
    def visits(self) -> Array | None: ...
    @property
    def overflowed(self) -> bool: ...
    @property
    def totals(self) -> tuple[float, float, int]: ...
    @property
    def trace(self) -> list[tuple[float, int, int, int, float, float, int]]: ...
    def run_switching(
        self,
        spec: Switching,
        cycles: int,
        maxima: Array | None = None,
        moments: Array | None = None,
    ) -> bool: ...
    def run_ladder(self, spec: Ladder, cycles: int) -> bool: ...
    def run_branching(
        self,
        spec: Branching,
        cycles: int,
        branches: Array,
        credit: Array | None = None,
        causes: Array | None = None,
    ) -> bool: ...
    def run_script(self, jobs: Sequence[tuple[float, int, float]]) -> bool: ...

def alias_table(probabilities: Array) -> Array: ...
def bulk_draws(
    rate: float, least: float, mean: float, seed: NDArray[np.uint64], count: int
) -> Array: ...
def draws(spec: Sampler, seed: NDArray[np.uint64], count: int) -> Array: ...
def sum_exponentials(seed: NDArray[np.uint64], pairs: int) -> float: ...
def variates(seed: NDArray[np.uint64], count: int, portable: bool = False) -> Array: ...
