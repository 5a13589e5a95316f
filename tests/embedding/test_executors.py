"""Chunks that run in other processes give the same bits as a local run."""

import json
import multiprocessing
import os
import pickle
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO = pq.load_model(EXAMPLES / "two_class.toml")
DRR = pq.load_model(EXAMPLES / "drr_port.toml")
SPAWN = multiprocessing.get_context("spawn")

CALLS = {
    "self-stopping": lambda **how: pq.quantile(TWO, "low", tail=1e-8, rtol=0.001, **how),
    "cross-entropy": lambda **how: pq.quantile(TWO, 0, p=0.999, method="ce", cycles=10**5, **how),
    "probability": lambda **how: pq.tail_probability(TWO, "low", 20.0, **how),
    "weighted": lambda **how: pq.quantiles(DRR, p=0.999, classes=["AF4"], rtol=0.02, **how),
    "explanation": lambda **how: pq.explain(TWO, "high", p=0.999, **how),
    "capacity": lambda **how: pq.min_capacity(TWO, method="auto", **how),
}


def bits(call, **how):
    """The rows of the result, in which every float is written in full."""
    return CALLS[call](rng=7, **how).to_csv()


class Watched(Executor):
    """Passes chunks on to another executor, through ``wrap``, and keeps the traffic."""

    def __init__(self, inner, wrap=lambda count, function: function):
        self.inner, self.wrap, self.sent, self.futures = inner, wrap, [], []

    def submit(self, function, /, *args, **kwargs):
        self.sent.append((function, args, kwargs))
        self.futures.append(self.inner.submit(self.wrap(len(self.sent), function), *args, **kwargs))
        return self.futures[-1]


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=SPAWN) as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("call", CALLS)
def test_processes_and_dask_give_the_bits_of_a_local_run(call, processes, client):
    local = bits(call, workers=1)
    for executor in (Watched(processes), Watched(client.get_executor())):
        assert bits(call, executor=executor) == local
        assert executor.sent


def test_chunks_are_small_messages_in_and_small_sums_out():
    with ThreadPoolExecutor(2) as pool:
        executor = Watched(pool)
        pq.quantile(TWO, "low", tail=1e-8, cycles=10**6, rng=1, executor=executor)
        assert pool.submit(int).result() == 0, "the caller's executor stays open"
    answers = [future.result() for future in executor.futures if not future.cancelled()]
    assert max(len(pickle.dumps(message)) for message in executor.sent) < 100_000
    assert max(len(pickle.dumps(answer)) for answer in answers) < 1_000_000


def test_the_command_line_runs_on_a_dask_scheduler(client, capsys):
    def tasks_seen():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    def values(*more):
        words = ["quantile", str(EXAMPLES / "two_class.toml"), "--p", "0.999", "--seed", "7"]
        assert main([*words, "--json", *more]) == 0
        return [
            (row["value"], row["low"]) for row in json.loads(capsys.readouterr().out)["results"]
        ]

    before = tasks_seen()
    assert values("--dask", client.scheduler.address) == values()
    assert tasks_seen() > before


def test_a_dask_worker_that_dies_with_a_chunk_in_hand_changes_nothing(client, tmp_path):
    grave = tmp_path / "died"

    def fatal_once(count, function):
        def chunk(*args, **kwargs):
            if not grave.exists():
                grave.write_text(str(os.getpid()))
                os._exit(1)
            return function(*args, **kwargs)

        return chunk if count == 3 else function

    workers = set(client.run(os.getpid).values())
    executor = Watched(client.get_executor(), fatal_once)
    assert bits("self-stopping", executor=executor) == bits("self-stopping")
    assert int(grave.read_text()) in workers


def test_a_broken_pool_is_an_error_and_not_a_hang():
    with ProcessPoolExecutor(1, mp_context=SPAWN) as pool:

        class Dying(Executor):
            def submit(self, function, /, *args, **kwargs):
                return pool.submit(os._exit, 1)

        with pytest.raises(BrokenExecutor):
            bits("probability", executor=Dying())
