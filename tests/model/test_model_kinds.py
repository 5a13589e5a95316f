"""Each part states its own facts, and what cannot serve a new one refuses it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from test_model_whole import laws

import pqtail as pq
from pqtail._model import Arrivals, Law, Scheduler, model_from_dict, model_to_dict, with_speed
from pqtail._model.laws import Continuous
from pqtail._model.transform import frame_law
from pqtail.exact._services import service_of

TWO = pq.Model.from_rates([0.1, 0.2], [1, 1])


@dataclass(frozen=True, kw_only=True)
class Clockwork(Arrivals):
    rate: float
    _poisson = False

    @classmethod
    def _dimensions(cls):
        return {"rate": "traffic"}

    def _scaled(self, factor):
        return replace(self, rate=self.rate * factor)


@dataclass(frozen=True)
class Lottery(Scheduler):
    _preemptive = _ranked = False
    _rule = "a lottery"
    _shares = property(lambda self: {})

    def _scaled(self, factor):
        return self


@dataclass(frozen=True, kw_only=True)
class Triangle(Continuous):
    mean: float
    _heavy_tailed = False

    def _excess(self, level):
        return self.mean * max(1 - level / (3 * self.mean), 0) ** 3


def with_first(**changes):
    return pq.Model([replace(TWO.classes[0], **changes), TWO.classes[1]])


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (with_first(arrivals=Clockwork(rate=0.1)), "Clockwork"),
        (with_first(service=Triangle(mean=1)), "Triangle"),
        (replace(TWO, scheduler=Lottery()), "(?i)lottery"),
    ],
)
@pytest.mark.parametrize(
    "call",
    [
        lambda model: pq.exact.quantile(model, 1, p=0.99),
        lambda model: pq.exact.tail_probability(model, 1, 5),
        lambda model: pq.exact.mean(model, 1),
        lambda model: pq.best_order(model, pq.SLA(1, p=0.99, limit=9), method="exact"),
        model_to_dict,
    ],
)
def test_an_unknown_part_is_refused_by_name(model, name, call):
    with pytest.raises(pq.UnsupportedModelError, match=name):
        call(model)


@pytest.mark.parametrize(
    ("family", "fact"), [(Law, "_heavy_tailed"), (Arrivals, "_poisson"), (Scheduler, "_preemptive")]
)
def test_a_part_must_state_its_facts(family, fact):
    with pytest.raises(TypeError, match=fact):
        type("Silent", (family,), {})()


def test_a_tag_is_all_that_a_new_law_needs_to_be_read_and_saved(monkeypatch):
    monkeypatch.setattr(Law, "_kinds", dict(Law._kinds))

    @dataclass(frozen=True, kw_only=True)
    class Tagged(Triangle, tag="triangle"):
        pass

    job = {"name": "a", "traffic": "1 Mbit/s", "size": {"law": "Triangle", "mean": "1 kB"}}
    model = pq.Model.from_link("8 Mbit/s", [job], overhead="20 B")
    assert with_speed(model, 2).classes[0].service.mean == pytest.approx(510)
    assert model_from_dict(model_to_dict(model)) == model


@given(laws)
def test_the_atoms_are_those_that_the_formulas_find(law):
    for each in (law, frame_law(law, law.mean, 20), frame_law(law, 0, 20)):
        with np.errstate(all="ignore"):
            assert np.array_equal(each._atoms, np.unique(service_of(each, 1.0).atoms))


@pytest.mark.parametrize(
    "law",
    [
        pq.Exponential(mean=1),
        pq.Gamma(shape=0.5, mean=1),
        pq.HyperExponential(probs=[0.5, 0.5], means=[0.5, 1.5]),
        pq.Weibull(shape=1, mean=1),
        pq.Weibull(shape=0.5, mean=1),
        pq.LogNormal(mean=1, cv=1),
        pq.Pareto(shape=3, mean=1),
        pq.IMIX._scaled(0.01),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_heavy_tail_is_one_that_outlasts_an_exponential(law):
    with np.errstate(all="ignore"):
        outlasts = service_of(law, 1.0).survival(1000.0) > np.exp(-100)
    assert law._heavy_tailed == frame_law(law, 1, 1)._heavy_tailed == outlasts
