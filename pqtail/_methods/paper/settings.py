"""The settings of the paper's Algorithm 1, checked."""

from collections.abc import Sequence
from dataclasses import dataclass

from pqtail._errors import ModelError
from pqtail._methods.paper.departures import PRINTED, Departures
from pqtail._model import check_number
from pqtail._model.checks import brief, check_array, check_count, check_real, store

MOST_CYCLES = 10**15


@dataclass(frozen=True, kw_only=True)
class CrossEntropy:
    """The settings of the paper's Algorithm 1. Pass one as ``method``.

    Parameters
    ----------
    m1 : int, optional
        Cycles under importance sampling. By default ``cycles``, or as many as ``rtol`` needs.
    m2 : int, optional
        Plain cycles for the denominator. By default as many as ``m1``.
    pilot_cycles : int, default 10000
        The paper's N: cycles in each cross-entropy step, and in the pre-run.
    rho : float, default 0.1
        The share of elite cycles in a cross-entropy step.
    gamma_max : float, optional
        The switching level, which should exceed the quantile. By default it is found as in the
        paper's Remark 1.
    batches : int, default 20
        The number of batches behind the interval.
    arrival_rates, service_rates : sequence of float, optional
        Fixed sampling rates, one for each class, in place of the cross-entropy search.
    as_printed : bool, default False
        Run the algorithm as the paper prints it, without the departures that lower its variance.

    Raises
    ------
    ModelError
        If a setting is out of range, or only one of the two lists of rates is given.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])
    >>> estimate = pq.quantile(model, "high", p=0.999, method=pq.CrossEntropy(m1=100_000), rng=1)
    >>> estimate.method, 8.4 < estimate.value < 8.7
    ('ce', True)
    """

    m1: int | None = None
    m2: int | None = None
    pilot_cycles: int = 10_000
    rho: float = 0.1
    gamma_max: float | None = None
    batches: int = 20
    arrival_rates: Sequence[float] | None = None
    service_rates: Sequence[float] | None = None
    as_printed: bool = False

    def __post_init__(self) -> None:
        store(
            self,
            pilot_cycles=check_count("pilot_cycles", self.pilot_cycles, 10**7),
            batches=check_count("batches", self.batches, 1000),
            rho=check_fraction("rho", self.rho),
        )
        if not isinstance(self.as_printed, bool):
            raise ModelError(f"as_printed must be True or False, not {brief(self.as_printed)}")
        if self.batches < 2:
            raise ModelError("batches must be at least 2")
        if self.pilot_cycles < 100:
            raise ModelError(f"pilot_cycles must be at least 100, not {self.pilot_cycles}")
        for name in ("m1", "m2"):
            if (count := getattr(self, name)) is not None:
                store(self, **{name: check_count(name, count, MOST_CYCLES)})
                check_batches(name, count, self.batches)
        if self.gamma_max is not None:
            store(self, gamma_max=check_number("gamma_max", self.gamma_max))
        if (self.arrival_rates is None) != (self.service_rates is None):
            raise ModelError("give both of arrival_rates and service_rates, or neither")
        for name in ("arrival_rates", "service_rates"):
            if (rates := getattr(self, name)) is not None:
                store(self, **{name: tuple(check_array(name, rates, zero_ok=False).tolist())})

    @property
    def _departures(self) -> Departures:
        return PRINTED if self.as_printed else Departures()


def check_fraction(field: str, value: object) -> float:
    number = check_real(field, value)
    if not 0 < number < 1:
        hint = f"; for {number:g}% write {number / 100:g}" if 1 <= number < 100 else ""
        raise ModelError(f"{field} must lie strictly between 0 and 1, not {number:g}{hint}")
    return number


def check_batches(field: str, cycles: int, batches: int) -> None:
    if cycles < batches:
        raise ModelError(f"{field} must be at least the number of batches, {batches}")
