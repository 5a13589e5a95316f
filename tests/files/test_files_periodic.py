"""Periodic flows in model files, class tables and captures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._cli import main
from pqtail._fitting.periods import periodic_flows

VOICE = pq.Periodic(period=20_000, flows=80)


def table(tmp_path, header, row):
    path = tmp_path / "port.csv"
    path.write_text(f"name,size,{header}\nvoice,200 B,{row}\n")
    return pq.load_model(path, link="100 Mbit/s")


def capture(rng, flows, periods=40, jitter=0.0, lost=0.0):
    """The period is 0.02, and the jitter is in mean gaps."""
    times = (np.arange(periods)[:, None] + rng.random(flows)).ravel()
    times += rng.normal(0, jitter / flows, times.size)
    return 0.02 * np.sort(times[rng.random(times.size) >= lost])


def test_a_model_file_and_a_class_table_agree(tmp_path):
    arrivals = {"process": "periodic", "period": "20 ms", "flows": 80}
    spec = {"name": "voice", "size": "200 B", "arrivals": arrivals}
    model = pq.Model.from_link("100 Mbit/s", [spec])
    assert model.classes[0].arrivals == VOICE
    assert model.load == pytest.approx(80 * 1600 / 0.02 / 1e8)
    assert table(tmp_path, "Period (ms),Flows", "20,80") == model
    with pytest.raises(pq.ModelError, match="both give a rate"):
        pq.Model.from_link("100 Mbit/s", [spec | {"traffic": "1 Mbit/s"}])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("flows", "80", "flows needs a period"),
        ("period,traffic", "20 ms,1 Mbit/s", "set all the traffic"),
        ("period,flows", "20 ms,2.5", "flows must be a whole number"),
        ("period,flows", "20 ms,-1", "flows must"),
        ("period,flows", "0 ms,1", "period must be positive"),
        ("period,flows", "20,1", "period.* unit"),
    ],
)
def test_bad_cells(tmp_path, header, row, message):
    with pytest.raises(pq.ModelError, match=f"line 2.*{message}"):
        table(tmp_path, header, row)


@given(flows=st.integers(0, 1000), factor=st.floats(1e-6, 100))
def test_scaled_flows_have_the_rate_that_was_asked_for(flows, factor):
    scaled = pq.Periodic(period=7, flows=flows)._scaled(factor)
    assert scaled.rate == pytest.approx(factor * flows / 7)
    assert scaled.period >= 7 * (1 - 1e-11)


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32), flows=st.integers(20, 400))
def test_the_flows_of_a_capture_are_counted_despite_jitter_and_loss(seed, flows):
    times = capture(np.random.default_rng(seed), flows, jitter=0.05, lost=1e-4)
    assert periodic_flows(times) == flows


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32), count=st.integers(100, 5000), shape=st.floats(0.2, 20))
def test_random_gaps_are_not_periodic(seed, count, shape):
    assert not periodic_flows(np.random.default_rng(seed).gamma(shape, size=count).cumsum())


def test_fit_bursts_says_that_a_capture_is_periodic(tmp_path, capsys):
    times = capture(np.random.default_rng(1), 80, jitter=0.02)
    fit = pq.fit_bursts(times)
    assert (fit.arrivals.flows, fit.verdict) == (80, "good")
    assert fit.arrivals.period == pytest.approx(0.02, rel=1e-4)
    np.savetxt(tmp_path / "times.csv", times, header="time", comments="")
    assert main(["bursts", str(tmp_path / "times.csv")]) == 0
    out = capsys.readouterr().out
    assert "The capture is periodic: 80 flows" in out
    assert 'process = "periodic", period = "0.0' in out


def test_flows_that_are_in_step_are_one_burst():
    times = (np.arange(200)[:, None] + np.arange(40) * 1e-4).ravel()
    fit = pq.fit_bursts(times)
    assert (fit.verdict, fit.arrivals.flows, fit.arrivals.burst) == ("good", 1, 40)
