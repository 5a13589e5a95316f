"""Laws, arrival processes, schedulers and SLAs, each on its own."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import pqtail as pq
from pqtail._model import resolve_tail, scale_law, stationary
from pqtail._model.transform import frame_law

SIGMA = math.sqrt(math.log(1 + 1.5**2))
DENSITIES = [
    (pq.Exponential(mean=2), stats.expon(scale=2).sf),
    (pq.Gamma(shape=3, mean=2), stats.gamma(3, scale=2 / 3).sf),
    (pq.LogNormal(mean=2, cv=1.5), stats.lognorm(SIGMA, scale=2 * math.exp(-(SIGMA**2) / 2)).sf),
    (pq.Weibull(shape=0.5, mean=2), stats.weibull_min(0.5, scale=1).sf),
    (pq.Pareto(shape=3, mean=2), stats.pareto(3, scale=4 / 3).sf),
    (
        pq.HyperExponential(probs=[0.9, 0.1], means=[1, 11]),
        lambda x: 0.9 * math.exp(-x) + 0.1 * math.exp(-x / 11),
    ),
    (
        pq.Histogram(edges=[0, 2, 6], probs=[2 / 3, 1 / 3]),
        lambda x: np.interp(x, [0, 2, 6], [1, 1 / 3, 0]),
    ),
]
ATOMS = [
    pq.Deterministic(value=2),
    pq.Discrete(values=[0, 4], probs=[0.5, 0.5]),
    pq.Empirical(samples=[4, 0]),
]
LAWS = [law for law, _ in DENSITIES] + ATOMS
OTHERS = [
    pq.Poisson(rate=1),
    pq.OnOff(rate=1, mean_on=2, mean_off=3),
    pq.MMPP(rates=[1, 2], generator=[[-1, 1], [2, -2]]),
    pq.Batch(rate=1, size=pq.Discrete(values=[1, 3], probs=[0.5, 0.5])),
    pq.DRR(quanta={"a": 1}),
    pq.WFQ(weights={"a": 1}),
    pq.WRR(weights={"a": 1}),
    pq.SLA("a", p=0.99, limit=1),
]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_mean_and_scaling(law):
    assert law.mean == pytest.approx(2)
    assert scale_law(law, 1e-9).mean == pytest.approx(2e-9, rel=1e-12, abs=0)


@pytest.mark.parametrize("part", LAWS + OTHERS, ids=repr)
def test_parts_are_frozen_values(part):
    copy = pickle.loads(pickle.dumps(part))
    assert copy == part and hash(copy) == hash(part)
    assert sum(part == other for other in LAWS + OTHERS) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(part, dataclasses.fields(part)[0].name, 1)


@pytest.mark.parametrize(("law", "survival"), DENSITIES, ids=[repr(x) for x, _ in DENSITIES])
@pytest.mark.parametrize("minimum", [0, 0.5, 3])
def test_framed_mean_is_the_integral_of_the_survival_function(law, survival, minimum):
    above = integrate.quad(survival, minimum, 6)[0] + integrate.quad(survival, 6, np.inf)[0]
    assert frame_law(law, minimum, 0.25).mean == pytest.approx(minimum + above + 0.25, rel=1e-6)


def test_framing_keeps_atoms_as_atoms():
    framed = [frame_law(law, 3, 1) for law in ATOMS]
    assert [type(law) for law in framed] == [type(law) for law in ATOMS]
    assert [law.mean for law in framed] == [4, 4.5, 4.5]


def test_samples_are_a_sorted_read_only_copy():
    source = np.array([3.0, 1.0, 2.0])
    law = pickle.loads(pickle.dumps(pq.Empirical(samples=source)))
    assert law.samples.tolist() == [1, 2, 3] and source[0] == 3
    assert not law.samples.flags.writeable


def test_imix():
    assert pq.IMIX.values == (64, 594, 1518)
    assert pq.IMIX.mean == pytest.approx((7 * 64 + 4 * 594 + 1518) / 12)


def test_rounded_probabilities_are_normalised():
    assert sum(pq.Discrete(values=[1, 2, 3], probs=[0.333] * 3).probs) == pytest.approx(1)


def test_parameters_are_keyword_only():
    with pytest.raises(TypeError):
        pq.Exponential(1)


@given(st.integers(2, 6), st.integers(0, 2**32))
def test_mmpp_rate_against_the_null_space(phases, seed):
    rng = np.random.default_rng(seed)
    moves, rates = 10 ** rng.uniform(-2, 2, (phases, phases)), rng.random(phases)
    generator = moves - np.diag(moves.sum(axis=1))
    null = linalg.null_space(generator.T, rcond=1e-12)[:, 0]
    assert stationary(generator) == pytest.approx(null / null.sum(), rel=1e-6)
    assert pq.MMPP(rates=rates, generator=generator).rate == pytest.approx(
        null @ rates / null.sum()
    )


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (pq.Poisson, {"rate": math.nan}, "rate must be finite"),
        (pq.Poisson, {"rate": math.inf}, "rate must be finite"),
        (pq.Poisson, {"rate": -1}, "rate must be zero or positive"),
        (pq.Poisson, {"rate": "1"}, "rate must be a number"),
        (pq.Poisson, {"rate": True}, "rate must be a number"),
        (pq.Poisson, {"rate": 10**400}, "rate must be a finite number"),
        (pq.Exponential, {"mean": 0}, "mean must be positive"),
        (pq.Exponential, {"mean": 1e-300}, "mean must lie between"),
        (pq.Pareto, {"shape": 1, "mean": 1}, "shape must exceed 1"),
        (pq.Discrete, {"values": [1, 2], "probs": [0.5, 0.6]}, "probs must sum to 1"),
        (pq.Discrete, {"values": [1, 2], "probs": [1]}, "one entry for each value"),
        (pq.Discrete, {"values": [0], "probs": [1]}, "positive mean"),
        (pq.Histogram, {"edges": [0, 2, 1], "probs": [0.5, 0.5]}, "edges must increase"),
        (pq.Empirical, {"samples": []}, "samples is empty"),
        (pq.Empirical, {"samples": np.array([1, math.nan])}, r"samples\[1\] must be finite"),
        (pq.Empirical, {"samples": np.ones((2, 2))}, r"samples\[0\] must be a number"),
        (pq.OnOff, {"rate": 1, "mean_on": 0, "mean_off": 1}, "mean_on must be positive"),
        (pq.MMPP, {"rates": [1, 2], "generator": [[-1, 1], [0, 0]]}, "irreducible"),
        (pq.MMPP, {"rates": [1, 2], "generator": [[0.9, 0.1], [0.1, 0.9]]}, "must sum to 0"),
        (pq.MMPP, {"rates": [1] * 65, "generator": []}, "the limit is 64"),
        (pq.Batch, {"rate": 1, "size": 2.5}, "whole number"),
        (pq.Batch, {"rate": 1, "size": pq.Exponential(mean=2)}, "Discrete"),
        (pq.DRR, {"quanta": {}}, "one or more classes"),
        (pq.DRR, {"quanta": {"a": 0}}, r"quanta\['a'\] must be positive"),
        (pq.WRR, {"weights": {"a": 1.5}}, "whole number"),
    ],
)
def test_bad_parameters_name_the_field(kind, arguments, message):
    with pytest.raises(pq.ModelError, match=message):
        kind(**arguments)


@pytest.mark.parametrize("nines", range(1, 16))
def test_nines_give_exact_tails(nines):
    assert resolve_tail(float("0." + "9" * nines), None) == float(f"1e-{nines}")


@pytest.mark.parametrize(
    ("p", "tail", "message"),
    [
        (None, None, "neither"),
        (0.9, 0.1, "both"),
        (99.9, None, "write 0.999$"),
        (1, None, "as a tail"),
        (None, 0, "tail must lie"),
        (math.nan, None, "p must lie"),
    ],
)
def test_bad_levels(p, tail, message):
    with pytest.raises(pq.ModelError, match=message):
        resolve_tail(p, tail)
