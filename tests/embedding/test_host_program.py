"""pqtail as a guest in a larger program: threads, forks, memory, and leaving things alone."""

import logging
import multiprocessing
import pickle
import random
import signal
import subprocess
import sys
import textwrap
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = pq.load_model(EXAMPLES / "two_class.toml")
ENDLESS = {"rtol": 1e-7, "max_seconds": 120}


def run(seed, **options):
    estimate = pq.quantile(MODEL, "low", tail=1e-5, cycles=50_000, rng=seed, **options)
    return estimate.value, estimate.stderr, estimate.ci, estimate.cycles


def python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_calls_from_many_threads_give_what_they_give_alone():
    seeds = [1, 2, 3, 4] * 4
    alone = {seed: run(seed, workers=1) for seed in set(seeds)}
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(run, seeds)) == [alone[seed] for seed in seeds]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_a_child_forked_in_the_middle_of_a_run_repeats_seeds_and_draws_new_ones():
    expected = run(1, workers=2)
    running, finished = threading.Event(), threading.Event()

    def watch(progress):
        running.set()
        return finished.is_set()

    with ThreadPoolExecutor(1) as background, pytest.warns(pq.AccuracyWarning):
        busy = background.submit(pq.quantile, MODEL, 0, p=0.999, progress=watch, **ENDLESS)
        try:
            assert running.wait(60)
            with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
                seeded, *fresh = pool.map_async(run, [1, None, None], chunksize=1).get(60)
        finally:
            finished.set()
            busy.result()
    assert seeded == expected
    assert fresh[0] != fresh[1]


@pytest.mark.parametrize("name", ["two_class", "switch_port", "drr_port", "bursty_port"])
def test_models_pickle(name):
    model = pq.load_model(EXAMPLES / f"{name}.toml")
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("method", ["auto", "ce", "naive"])
def test_a_saved_result_holds_all_that_it_takes_to_repeat_it(method):
    first = pq.quantile(MODEL, "low", p=0.99, metric="wait", method=method, rtol=0.02)
    assert pickle.loads(pickle.dumps(first)) == first
    saved = pq.load_results(first.to_json())
    assert saved == first
    assert saved.version == pq.__version__
    again = pq.quantile(
        saved.model,
        saved.job_class,
        tail=saved.tail,
        metric=saved.metric,
        method=saved.options["method"],
        rtol=saved.options["rtol"],
        rng=saved.seed,
    )
    assert (again.value, again.ci) == (first.value, first.ci)


def test_progress_cancels_a_run_and_the_result_so_far_returns():
    seen = []

    def watch(progress):
        seen.append(progress.cycles)
        return progress.cycles >= 100_000

    with pytest.warns(pq.AccuracyWarning):
        estimate = pq.quantile(MODEL, "low", tail=1e-5, rng=1, progress=watch, **ENDLESS)
    assert not estimate.converged
    assert seen == sorted(seen)
    assert sum(cycles >= 100_000 for cycles in seen) == 1
    assert abs(estimate.value - pq.exact.quantile(MODEL, "low", tail=1e-5)) < 5 * estimate.stderr
    assert estimate.stderr < 0.01 * estimate.value


def test_an_error_in_the_progress_callable_reaches_the_caller_and_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        pq.quantile(MODEL, "low", tail=1e-5, workers=2, progress=lambda _: 1 / 0, **ENDLESS)
    assert set(threading.enumerate()) <= before


def test_calls_print_nothing_and_change_no_global_state(capfd, caplog):
    def calls():
        pq.quantiles(MODEL, p=[0.999], rtol=0.02)
        pq.tail_probability(MODEL, "low", 20.0)
        pq.explain(MODEL, "high", p=0.999)
        pq.min_capacity(MODEL)

    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        return (
            (random.getstate(), legacy[1].tobytes(), legacy[2], np.geterr()),
            (list(warnings.filters), signal.getsignal(signal.SIGINT), list(logging.root.handlers)),
        )

    calls()  # SciPy sets warning filters of its own when it is first imported
    before = state()
    with caplog.at_level(logging.DEBUG):
        calls()
    assert state() == before
    assert capfd.readouterr() == ("", "")
    assert {record.name.partition(".")[0] for record in caplog.records} == {"pqtail"}


def test_importing_loads_neither_scipy_nor_an_extra():
    loaded = python("import sys, pqtail; pqtail.quantile, pqtail.check; print(*sys.modules)")
    heavy = {"scipy", "tqdm", "matplotlib", "pandas", "dask", "distributed"}
    assert not heavy & set(loaded.split())


def test_calls_leave_no_memory_behind():
    """In a process of its own, as tracemalloc also counts the test runner's threads."""
    growth = python(
        """
        import gc, sys, tracemalloc
        import pqtail as pq

        model = pq.load_model(sys.argv[1])

        def traced_after(calls):
            for seed in range(calls):
                pq.quantile(model, "low", p=0.99, cycles=5000, rng=seed)
            # The interpreter's own cache of attribute names fills slowly, up to a bound.
            (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
            gc.collect()
            return tracemalloc.get_traced_memory()[0]

        traced_after(1)
        tracemalloc.start()
        start = traced_after(5)
        print(traced_after(30) - start)
        """,
        str(EXAMPLES / "two_class.toml"),
    )
    assert int(growth) < 30 * 40, "less than one small object a call"


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.parametrize("workers", [1, 2])
def test_running_out_of_memory_is_a_memory_error_and_does_no_lasting_harm(workers):
    outcomes = python(
        """
        import ctypes, resource, sys, warnings
        import pqtail as pq

        # One arena, or glibc would have set room aside for each thread before the limit.
        getattr(ctypes.CDLL(None), "mallopt", max)(-8, 1)

        def run(level):
            # Only the paper's sampler stores a backlog: here up to a million jobs.
            flood = pq.CrossEntropy(arrival_rates=[50], service_rates=[1], gamma_max=level, m1=20)
            options = {"method": flood, "rng": 1, "workers": int(sys.argv[1])}
            return pq.quantile(pq.Model.from_rates([0.5], [1]), 0, p=0.5, **options).value

        warnings.simplefilter("ignore")
        before = run(10)
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        # With nothing to spare, Python itself can hang in starting a thread.
        for spare in (0, 1, 4, 16) if sys.argv[1] == "1" else (1, 4, 16):
            with open("/proc/self/statm") as file:
                used = int(file.read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + spare * 2**20, hard))
            try:
                run(1e6)
                outcome = "done"
            except MemoryError:
                outcome = "MemoryError"
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
            print(outcome)
        assert run(10) == before
        """,
        str(workers),
    )
    assert "MemoryError" in outcomes
