"""A law as a mixture of pieces, and its exponential tilts. See csrc/sampler.pxd.

A tilt by ``theta`` multiplies the density by exp(theta * min(score, cap)). The cap gives every law
a tilt, heavy-tailed ones too, and stops the tilt from favouring jobs larger than is useful.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqtail._core import alias_table
from pqtail._sampling.plans import Array, Sampler

EXPONENTIAL, UNIFORM, SAMPLES, SMOOTH = range(4)
COLUMNS = (
    *("kind", "low", "high", "score", "slope", "residual"),
    *("scale", "shift", "bend", "power", "square"),
    *("first", "last", "top", "sure", "variance"),
)
KIND, LOW, HIGH, SCORE, SLOPE, RESIDUAL = range(6)
VARIANCE = COLUMNS.index("variance")

# The core's unit exponentials stop at 53 log 2 = 36.7, and e^-40 is below rounding.
NEVER = 40.0
_MOST_PLANNED = 2048
_KEPT_TABLES = 8


@dataclass(frozen=True, eq=False)
class Pieces:
    """One row and one probability for each piece. SAMPLES rows index ``values``."""

    rows: Array
    probs: Array
    values: Array | None = None

    @classmethod
    def build(
        cls, weights: ArrayLike, values: Array | None = None, **columns: ArrayLike
    ) -> "Pieces":
        """Make pieces from named columns. Weights need not sum to 1; those of 0 are dropped."""
        probs = np.atleast_1d(np.asarray(weights, dtype=np.float64))
        rows = np.zeros((probs.size, len(COLUMNS)))
        for name, column in columns.items():
            rows[:, COLUMNS.index(name)] = column
        kept = probs > 0
        return cls(rows[kept], probs[kept] / probs[kept].sum(), values)

    @classmethod
    def atoms(cls, values: ArrayLike, weights: ArrayLike = 1.0) -> "Pieces":
        return cls.build(weights, kind=UNIFORM, low=values, high=values, score=values)

    @classmethod
    def mix(cls, parts: Iterable[tuple[float, "Pieces"]]) -> "Pieces":
        """Mix laws in proportion to their weights. With no weight at all, an atom at 0."""
        kept = [(weight, part) for weight, part in parts if weight > 0 and part.probs.size]
        if len(kept) < 2:
            return kept[0][1] if kept else cls.atoms(0.0)
        arrays: list[Array] = []
        offsets: dict[int, int] = {}
        blocks = []
        for _, part in kept:
            rows = part.rows
            if part.values is not None:
                if id(part.values) not in offsets:
                    offsets[id(part.values)] = sum(array.size for array in arrays)
                    arrays.append(part.values)
                rows = rows.copy()
                rows[rows[:, KIND] == SAMPLES, LOW : HIGH + 1] += offsets[id(part.values)]
            blocks.append(rows)
        probs = np.concatenate([weight * part.probs for weight, part in kept])
        values = np.concatenate(arrays) if len(arrays) > 1 else next(iter(arrays), None)
        return cls(np.concatenate(blocks), probs / probs.sum(), values)

    def pooled(self) -> "Pieces":
        """The same law, with pieces that are equal made one."""
        places: dict[bytes, int] = {}
        pool = np.array([places.setdefault(row.tobytes(), len(places)) for row in self.rows])
        first = np.unique(pool, return_index=True)[1]
        return Pieces(self.rows[first], np.bincount(pool, self.probs).astype(float), self.values)

    def log_mgf(self, thetas: Array, cap: float) -> Array:
        """Return log E[exp(theta min(score, cap))] for each theta, closely enough to plan with."""
        if self.probs.size == 1 and self.rows[0, KIND] == UNIFORM and not self.rows[0, RESIDUAL]:
            return thetas * min(float(self.rows[0, SCORE]), cap)
        if (found := self._tables.get(key := (thetas.tobytes(), cap))) is None:
            found = _log_sum(self._coarse._log_weights(thetas[:, None], cap))
            if thetas.size > 1:
                if len(self._tables) >= _KEPT_TABLES:
                    self._tables.clear()
                self._tables[key] = found
        return found.copy()

    @cached_property
    def _tables(self) -> dict[tuple[bytes, float], Array]:
        """The latest log_mgfs. The routes to one delay ask for the same ones again."""
        return {}

    def excess(self, sizes: Array) -> Array:
        """Return E[max(X - size, 0)] for each size, closely enough to plan with."""
        exponential, log_exponential, others, log_others = self._coarse._groups
        low, rate, size = exponential[:, LOW], exponential[:, SLOPE], sizes[:, None]
        tails = np.maximum(low - size, 0) + np.exp(-rate * np.maximum(size - low, 0)) / rate
        rest = np.maximum(others[:, SCORE] - size, 0) @ np.exp(log_others)
        return np.asarray(tails @ np.exp(log_exponential) + rest)

    def beyond(self, least: float) -> float:
        """Return P(score > least)."""
        low, high, slope, score = self.rows[:, [LOW, HIGH, SLOPE, SCORE]].T
        falling = (self.rows[:, KIND] == EXPONENTIAL) & (high > least)
        shares = np.exp(
            -np.maximum(slope * (least - low), 0), where=falling, out=1.0 * (score > least)
        )
        return float(shares @ self.probs)

    @cached_property
    def lows(self) -> Array:
        """By piece, its least size."""
        lows, kinds = self.rows[:, LOW].copy(), self.rows[:, KIND]
        smooth = self.rows[kinds == SMOOTH]
        lows[kinds == SMOOTH] = (
            smooth[:, COLUMNS.index("first")] + smooth[:, COLUMNS.index("shift")]
        )
        if self.values is not None:
            lows[kinds == SAMPLES] = self.values[lows[kinds == SAMPLES].astype(int)]
        return lows

    def part(self, kept: NDArray[np.bool_]) -> tuple[float, "Pieces"]:
        """Return the probability of these pieces, and the law given one of them."""
        total = float(self.probs[kept].sum())
        return total, Pieces(self.rows[kept], self.probs[kept] / (total or 1.0), self.values)

    def tilted(self, theta: float, cap: float) -> tuple[float, "Pieces"]:
        """Return the log of the normalising constant, and pieces that serve only to draw from."""
        if theta == 0:
            return 0.0, self
        logs = self._log_weights(np.array([[theta]]), cap)
        log_norm = float(_log_sum(logs)[0])
        probs = np.exp(logs[0] - log_norm)
        return log_norm, Pieces(self._split(theta, cap)[probs > 0], probs[probs > 0], self.values)

    def sampler(self, theta: float = 0.0, cap: float = math.inf) -> Sampler:
        """Return the tilted law."""
        first = self.rows[0]
        whole = first[LOW] == 0 and first[HIGH] == math.inf
        if self.probs.size == 1 and first[KIND] == EXPONENTIAL and whole:
            slope = float(first[SLOPE]) - theta
            if theta == 0 or slope * cap > NEVER:
                return Sampler(theta, -math.log1p(-theta / first[SLOPE]), cap, mean=1 / slope)
        log_norm, law = self.tilted(theta, cap)
        return Sampler(theta, log_norm, cap, 0.0, law.rows, alias_table(law.probs), self.values)

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array, Array]:
        """Rows and log probabilities of the exponential pieces, then of the others."""
        exponential = self.rows[:, KIND] == EXPONENTIAL
        with np.errstate(divide="ignore"):
            logs = np.log(self.probs)
        return (
            self.rows[exponential],
            logs[exponential],
            self.rows[~exponential],
            logs[~exponential],
        )

    def _split(self, theta: float, cap: float) -> Array:
        """The tilted rows: exponential pieces below the cap, the same beyond it, the others."""
        exponential, _, others, _ = self._groups
        below, beyond = exponential.copy(), exponential.copy()
        below[:, HIGH] = beyond[:, LOW] = np.maximum(exponential[:, LOW], cap)
        below[:, SLOPE] -= theta
        return np.concatenate([below, beyond, others])

    def _log_weights(self, theta: Array, cap: float) -> Array:
        """The unnormalised log probabilities of `_split`'s rows, for a column of thetas."""
        exponential, log_exponential, others, log_others = self._groups
        blocks = []
        with np.errstate(all="ignore"):
            if len(exponential):
                low, rate = exponential[:, LOW], exponential[:, SLOPE]
                width, slope = np.maximum(cap - low, 0), rate - theta
                steep = np.maximum(np.abs(slope), rate * 1e-200)
                integral = np.log(-np.expm1(-steep * width) * (rate / steep))
                rise = np.where(slope > 0, 0, steep * width)
                blocks.append(log_exponential + theta * low + integral + rise)
                beyond = theta * cap - rate * width if cap < math.inf else slope - math.inf
                blocks.append(log_exponential + beyond)
            if len(others):
                score = others[:, SCORE]
                knee = np.minimum(score, cap)
                logs = log_others + theta * knee
                if others[:, RESIDUAL].any():
                    length = (score - knee - np.expm1(-theta * knee) / theta) / score
                    logs += np.where((others[:, RESIDUAL] != 0) & (theta != 0), np.log(length), 0)
                blocks.append(logs)
        return np.concatenate(blocks, axis=1)

    @cached_property
    def _coarse(self) -> "Pieces":
        """The same law with neighbouring pieces pooled, if they are very many."""
        if self.probs.size <= _MOST_PLANNED:
            return self
        exponential, log_exponential, others, log_others = self._groups
        score, probs = others[:, SCORE], np.exp(log_others)
        keys = 2 * np.floor(64 * np.log(np.maximum(score, 1e-300))) + others[:, RESIDUAL]
        _, first, pool = np.unique(keys, return_index=True, return_inverse=True)
        rows, mass = others[first], np.bincount(pool, probs)
        rows[:, SCORE] = np.bincount(pool, probs * score) / np.maximum(mass, 1e-320)
        return Pieces(np.concatenate([exponential, rows]), np.r_[np.exp(log_exponential), mass])


def normalised(weights: Array) -> Array:
    total = float(weights.sum())
    return weights / total if total > 0 else weights


def _log_sum(logs: Array) -> Array:
    if logs.size < 1000:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp.reduce(logs, axis=1))
    top = logs.max(axis=1)
    with np.errstate(invalid="ignore"):
        terms = logs - top[:, None]
    np.maximum(terms, -700.0, out=terms)  # An exp that underflows is many times slower.
    total = top + np.log(np.exp(terms, out=terms).sum(axis=1))
    return np.asarray(np.where(np.isinf(top), top, total))
