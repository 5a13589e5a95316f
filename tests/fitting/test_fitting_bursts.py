"""fit_bursts, on captures drawn here from known processes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import linalg

import pqtail as pq
from pqtail._fitting.captures import Capture, simulate
from pqtail._fitting.mmpp_fit import Fit, em_step
from pqtail._fitting.queue_fit import wait_quantiles


def on_off(rng, cycles, peak=2.0, mean_on=10.0, mean_off=30.0):
    on, off = rng.exponential(mean_on, cycles), rng.exponential(mean_off, cycles)
    starts = np.cumsum(on + off) - on
    bursts = [s + rng.uniform(0, t, rng.poisson(peak * t)) for s, t in zip(starts, on, strict=True)]
    return np.sort(np.concatenate(bursts))


def dispersion(times, windows):
    clock = Capture.of(times, None).times
    counts = (np.bincount((clock / window).astype(int))[:-1] for window in windows)
    return [each.var(ddof=1) / each.mean() for each in counts]


def on_off_dispersion(windows):
    """The index of `on_off` in closed form, for windows in mean gaps of 2."""
    ratio = 2 * np.asarray(windows) / 7.5
    return 1 + 2 * 2.0 * 0.75 * 7.5 * (1 - (1 - np.exp(-ratio)) / ratio)


def test_likelihood_against_matrix_exponentials_and_its_ascent():
    rng = np.random.default_rng(1)
    gaps = rng.exponential(size=50) * rng.choice([0.1, 2], 50)
    fit = Fit(np.array([5, 1, 0.1]), np.array([[0, 3, 0.1], [0.1, 0, 3], [3, 0.1, 0]]))
    previous = -np.inf
    for _ in range(5):
        row = np.full(3, 1 / 3)
        for gap in gaps:
            row = row @ linalg.expm((fit.generator - np.diag(fit.rates)) * gap) * fit.rates
        log_likelihood, fit = em_step(gaps, fit)
        assert log_likelihood == pytest.approx(np.log(row.sum())) and log_likelihood > previous
        previous = log_likelihood


def test_simulated_captures_have_the_dispersion_of_theory():
    process, rng = pq.OnOff(rate=0.5, mean_on=10, mean_off=30), np.random.default_rng(2)
    runs = np.array([dispersion(simulate(process, 50_000, rng), [1, 16]) for _ in range(16)])
    error = runs.mean(axis=0) - on_off_dispersion([1, 16])
    assert (np.abs(error) < 4 * runs.std(axis=0, ddof=1) / 4).all()


def test_the_waits_that_a_fit_goes_by_are_those_of_its_queue():
    fit, rng = Fit(np.array([2.5, 0.5]), np.array([[0, 0.03], [0.01, 0]])), np.random.default_rng(3)
    process, tails = pq.MMPP(rates=fit.rates, generator=fit.generator), np.array([0.1, 0.01])
    drawn = (
        Capture(simulate(process, 100_000, rng), rng.exponential(size=100_000)) for _ in range(16)
    )
    runs = np.array([np.quantile(each.waits(0.5), 1 - tails) for each in drawn])
    error = runs.mean(axis=0) - wait_quantiles(fit, 0.5, 1.0, tails)
    assert (np.abs(error) < 4 * runs.std(axis=0, ddof=1) / 4).all()


def test_runs_of_large_jobs_are_fitted_though_the_times_are_poisson():
    rng = np.random.default_rng(4)
    times = rng.exponential(size=24_000).cumsum()
    sizes = np.repeat(np.resize([1.8, 0.2], 2000), rng.geometric(0.05, 2000))[:24_000]
    assert isinstance(pq.fit_bursts(times[:6000], max_phases=2).arrivals, pq.Poisson)
    fit = pq.fit_bursts(times[:6000], sizes=sizes[:6000], max_phases=2)
    own = pq.JobClass("a", arrivals=fit.arrivals, service=pq.Empirical(samples=0.7 * sizes))
    found = pq.quantile(pq.Model([own]), 0, p=0.99, metric="wait", rtol=0.05, rng=1).value
    other = Capture(times[6000:], sizes[6000:])
    assert found == pytest.approx(0.7 * np.quantile(other.waits(0.7), 0.99), rel=0.5)
    assert found > 2.5 * pq.exact.quantile(
        pq.Model([replace(own, arrivals=pq.Poisson(rate=1))]), 0, p=0.99, metric="wait"
    )


def test_paced_senders_frames_and_trains_are_recognised():
    rng = np.random.default_rng(8)
    paced = pq.fit_bursts(rng.gamma(9, size=2000).cumsum(), max_phases=2)
    assert paced.verdict == "good"
    assert paced.arrivals.gaps.shape == pytest.approx(9, rel=4 * (2.7 / 2000) ** 0.5)
    train = 1e-3 * np.arange(8)
    frames = pq.fit_bursts((40.0 * np.arange(100)[:, None] + train).ravel()).arrivals
    assert (frames.flows, frames.burst, round(frames.period)) == (1, 8, 40)
    starts = rng.exponential(40, 400).cumsum()
    assert pq.fit_bursts(np.sort((starts[:, None] + train).ravel()), max_phases=2).verdict == "good"


def test_on_off_is_recovered():
    cycles = 200
    fit = pq.fit_bursts(on_off(np.random.default_rng(5), cycles), max_phases=2)
    assert fit.verdict == "good" and isinstance(fit.arrivals, pq.OnOff)
    # Four standard errors of the mean of that many exponential periods.
    assert fit.arrivals.mean_on == pytest.approx(10, rel=4 / cycles**0.5)
    assert fit.arrivals.mean_off == pytest.approx(30, rel=4 / cycles**0.5)


def test_poisson_on_a_coarse_clock_is_not_taken_for_batches(tmp_path):
    times = np.round(np.random.default_rng(6).exponential(size=1500).cumsum())
    (tmp_path / "capture.csv").write_text("Time,Length\n" + "".join(f"{t},64\n" for t in times))
    fit = pq.fit_bursts(tmp_path / "capture.csv", scale=1e3, max_phases=2)
    assert isinstance(fit.arrivals, pq.Poisson) and fit.verdict == "good"
    assert fit.arrivals.rate == pytest.approx(1499 / np.ptp(times) / 1e3)


def test_batches_are_recovered_from_nanosecond_dates():
    ticks = np.random.default_rng(7).exponential(1e6, 400).cumsum().astype("timedelta64[ns]")
    fit = pq.fit_bursts(np.repeat(np.datetime64("2024-01-01") + ticks, 3), max_phases=2)
    assert fit.verdict == "good" and fit.arrivals.size == 3
    assert fit.arrivals.rate == pytest.approx(3000, rel=4 / 400**0.5)


def test_poor_fits_say_why():
    bursts = pq.fit_bursts(on_off(np.random.default_rng(8), 200), max_phases=1)
    assert bursts.verdict == "poor" and "understates" in str(bursts)
    gaps = np.random.default_rng(8).exponential(size=1000) * np.repeat([5, 1], 500)
    assert "trend" in pq.fit_bursts(gaps.cumsum(), max_phases=2).problems[-1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([], "needs 100"),
        (np.zeros(500), "needs 100"),
        ([1, np.nan], r"timestamps\[1\]"),
        (np.arange(500) % 3, "must rise"),
        ([[1, 2], [3]], "list of numbers"),
    ],
)
def test_bad_timestamps(times, message):
    with pytest.raises(pq.ModelError, match=message):
        pq.fit_bursts(times)


def test_a_poor_fit_flags_all_that_rests_on_it(tmp_path):
    arrivals = pq.fit_bursts(on_off(np.random.default_rng(8), 200), max_phases=1).arrivals
    own = pq.JobClass("a", arrivals=arrivals, service=pq.Exponential(mean=1))
    model, asked = pq.Model([own], slas=[pq.SLA("a", p=0.99, limit=50)]), {"rng": 1, "rtol": 0.1}
    calls = [
        lambda: pq.quantile(model, 0, p=0.99, **asked),
        lambda: pq.tail_probability(model, 0, 9, **asked),
        lambda: pq.loss_probability(model.with_buffer(0, "5 jobs"), 0, **asked),
        lambda: pq.explain(model, 0, p=0.99, **asked),
        lambda: pq.min_buffer(model, 0, loss=1e-3, **asked),
        *(partial(call, model) for call in (pq.min_capacity, pq.max_load, pq.min_servers)),
        *(partial(call, model) for call in (pq.best_order, pq.check)),
    ]
    for call in calls:
        with pytest.warns(pq.AccuracyWarning, match="poor fit.*understates"):
            found = call()
        assert not found.reliable
    assert found.verdict == "undecided"
    found.to_json(tmp_path / "saved.json")
    saved = pq.load_results(tmp_path / "saved.json").model
    with pytest.warns(pq.AccuracyWarning, match="poor fit"):
        pq.exact.quantile(saved, 0, p=0.99)
    with pytest.warns(pq.AccuracyWarning, match="poor fit"):
        ax = pq.plot_load(saved, 0, p=0.99, loads=[0.2, 0.4], ax=Figure().add_subplot())
    assert "flagged" in [text.get_text() for text in ax.get_legend().texts]


def test_a_fit_reports_its_progress_and_keeps_to_its_budget():
    times, reports = on_off(np.random.default_rng(9), 100), []
    assert pq.fit_bursts(times, max_phases=2, progress=reports.append).checks
    assert reports[0].fraction < reports[-1].fraction == 1
    for options, words in (({"max_seconds": 1e-9}, "time ran out"), ({"progress": bool}, "cancel")):
        fit = pq.fit_bursts(times, **options)
        assert fit.verdict == "poor" and words in fit.arrivals.poor_fit
