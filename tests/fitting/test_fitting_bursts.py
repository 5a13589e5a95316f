"""fit_bursts, on captures drawn here from known processes."""

import numpy as np
import pytest
from scipy import linalg

import pqtail as pq
from pqtail._fitting.burst_checks import dispersion, simulate
from pqtail._fitting.dispersion_fit import fit_dispersion
from pqtail._fitting.mmpp_fit import Fit, em_step


def on_off(rng, cycles, peak=2.0, mean_on=10.0, mean_off=30.0):
    on, off = rng.exponential(mean_on, cycles), rng.exponential(mean_off, cycles)
    starts = np.cumsum(on + off) - on
    bursts = [s + rng.uniform(0, t, rng.poisson(peak * t)) for s, t in zip(starts, on, strict=True)]
    return np.sort(np.concatenate(bursts))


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


def test_matched_processes_have_the_capture_s_dispersion():
    times = on_off(np.random.default_rng(3), 5000)
    for fit in fit_dispersion(times, 2):
        process = pq.MMPP(rates=fit.rates, generator=fit.generator)
        assert process.rate == pytest.approx(1)
        drawn = simulate(process, 200_000, np.random.default_rng(4))
        assert dispersion(drawn, [1, 16]) == pytest.approx(on_off_dispersion([1, 16]), rel=0.15)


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
    regular = pq.fit_bursts(np.random.default_rng(8).gamma(9, size=500).cumsum(), max_phases=2)
    assert regular.verdict == "poor" and "overstates" in str(regular)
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
