"""Kingman's bounds, and their sums, against chains and plain runs. Then a path's worst case."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pqtail as pq
from pqtail._bounds import bounds_of, descent
from pqtail._bounds.demands import behind_all, by_share
from pqtail._bounds.envelopes import Envelopes
from pqtail._bounds.windows import Windows
from pqtail._bounds.workloads import Workload
from pqtail._estimate import quiet_loss, quiet_quantile
from pqtail._sampling.layout import Layout
from pqtail._sampling.traffic import traffic_of

ONE = pq.Deterministic(value=1)


def queue_lengths(rates, generator, speed, most):
    """The long-run law of the jobs present and the phase, with exponential sizes of mean 1."""
    up, down, eye = np.eye(most + 1, k=1), np.eye(most + 1, k=-1), np.eye(most + 1)
    moves = np.kron(up, np.diag(rates)) + np.kron(down, speed * np.eye(len(rates)))
    moves += np.kron(eye, generator - np.diag(np.diag(generator)))
    balance = (moves - np.diag(moves.sum(axis=1))).T
    balance[0] = 1
    return np.linalg.solve(balance, np.eye(len(balance))[0]).reshape(most + 1, -1)


@pytest.mark.parametrize("seed", range(8))
def test_kingman_s_bound_holds_for_a_modulated_process(seed):
    """The phases go round one way. Work of n exponential jobs has E[exp(theta x)] = z^n."""
    rng = np.random.default_rng(seed)
    rates, moves = (
        np.r_[rng.permutation([3, 1.5]), seed % 4 == 0],
        np.roll(np.diag(rng.uniform(0.01, [0.2, 0.2, 0.03])), 1, 1),
    )
    generator, z = moves - np.diag(moves.sum(axis=1)), 1.1
    found = Workload(traffic_of(pq.MMPP(rates=rates, generator=generator))).at(np.log([z]))
    law = queue_lengths(rates, generator, found.kappa[0] / (1 - 1 / z), 120)
    # Far out the work's tail is that of the count, over z.
    anytime, own = (
        law[61:].sum(axis=0) @ w / (law.sum(axis=0) @ w) * z**60 for w in (np.ones(3), rates)
    )
    assert 0.005 < anytime / math.exp(found.anytime[0]) < 1
    assert math.log(own / anytime) == pytest.approx(
        found.before_own[0] - found.anytime[0], abs=0.02
    )


def test_the_bound_on_one_exponential_server_is_all_but_exact():
    model = pq.Model.from_rates([0.9], [1])
    truth = pq.exact.quantile(model, 0, tail=1e-9)
    assert (
        truth
        < bounds_of(model, 0, "response").quantile(1e4, 1e-9, drops_are_late=True)
        < 1.05 * truth
    )


def test_periodic_flows_hold_no_more_work_than_their_envelope_allows():
    flows = pq.JobClass("a", arrivals=pq.Periodic(period=400, flows=200), service=ONE)
    layout = Layout(
        pq.Model([flows, replace(flows, name="b", arrivals=pq.Poisson(rate=0.1))]), 1, "wait"
    )
    theta, margin = np.array([0.3]), np.array([2.0])
    speed, log = Envelopes(layout, behind_all(layout))._envelope(0, theta, margin)
    ages = np.sort(np.random.default_rng(0).uniform(0, 400, (4000, 200)))
    work = (np.arange(1, 201) - speed * ages).max(axis=1).clip(0)
    assert 0.4 < math.log(np.exp(theta * work).mean()) / log[0] < 0.95


def port(buffer=None, service=ONE):
    """The target's bursts need more than its share, and its peers leave it some of theirs."""
    classes = [
        pq.JobClass("top", arrivals=pq.Poisson(rate=0.1), service=ONE),
        pq.JobClass(
            "a",
            arrivals=pq.OnOff(rate=0.25, mean_on=60, mean_off=90),
            service=service,
            buffer=buffer,
        ),
        pq.JobClass("b", arrivals=pq.Poisson(rate=0.15), service=ONE),
        pq.JobClass("c", arrivals=pq.Batch(rate=0.2, size=40), service=ONE),
    ]
    return pq.Model(classes, pq.DRR(quanta=dict.fromkeys("abc", 1.0)))


def test_what_the_peers_leave_bounds_a_delay_that_a_share_does_not():
    layout = Layout(port(), 1, "response")
    truth = quiet_quantile(port(), "a", tail=1e-3, rtol=0.1, rng=1)
    found = Envelopes(layout, by_share(layout)).quantile(1e3, math.log(1e-3), 0.0)
    assert truth.ci.high < found < 2.5 * truth.value
    assert Windows(layout, by_share(layout)).log_late(2 * found) > math.log(1e-3)


@pytest.mark.parametrize("buffer", [pq.Buffer(jobs=200), pq.Buffer(work=200)], ids=str)
def test_and_a_loss(buffer):
    model = port(buffer, pq.Discrete(values=[0.5, 1.5], probs=[0.5, 0.5]))
    truth = quiet_loss(model, "a", rtol=0.4, rng=1)
    assert truth.ci.high < bounds_of(model, "a", "loss").loss < 0.5


@pytest.mark.filterwarnings("error")
def test_a_search_whose_allowed_points_have_no_finite_cost_warns_of_nothing():
    def cost(points):
        return np.full(points.shape[1], math.inf), np.zeros(points.shape[1])

    assert descent.least(cost, np.zeros(2), np.ones(2), 0.0) == math.inf
