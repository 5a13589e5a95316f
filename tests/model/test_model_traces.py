"""A trace as a part of a model."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model.subjects import model_from_dict, model_to_dict

SIZED = pq.Trace(times=[0, 1, 4, 6], sizes=[100, 1500, 40, 360], time_unit="ms", copies=3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": [0, 1]}, "exactly one of sizes"),
        ({"times": [0, 1], "sizes": [1]}, "has 2 entries and sizes 1"),
        ({"times": [0, np.nan], "sizes": [1, 1]}, r"times\[1\] is not finite"),
        ({"times": [3, 3], "sizes": [1, 1]}, "two or more different times"),
        ({"times": [], "sizes": []}, "Trace"),
        ({"times": [5, 1, 3, 2], "sizes": [1] * 4}, "must rise"),
        ({"times": [0, 1], "sizes": [1, -1]}, "Trace sizes"),
        ({"times": [0, 1], "durations": [0, 0]}, "positive mean"),
        ({"times": ["0", "1"], "sizes": [1, 1]}, "list of numbers"),
        ({"times": [0, 1], "sizes": [1, 1], "copies": 0}, "Trace copies"),
        ({"times": [0, 1], "sizes": [1, 1], "time_unit": "B"}, "time_unit must be"),
    ],
)
def test_a_bad_trace_is_refused(given, message):
    with pytest.raises(pq.ModelError, match=message):
        pq.Trace(**given)


def test_pandas_times_keep_their_nanoseconds():
    times = pd.Series(pd.Timestamp("2026-01-01") + pd.to_timedelta([0, 7, 30], "ns"))
    trace = pq.Trace(times=times, durations=pd.to_timedelta([1, 2, 3], "ns"))
    assert trace.time_unit == "s"
    assert np.r_[trace.times, trace.durations] * 1e9 == pytest.approx([0, 7, 30, 1, 2, 3])


def test_a_few_late_records_are_sorted_with_their_sizes():
    times = np.arange(100.0)
    times[[40, 41]] = 41, 40
    trace = pq.Trace(times=times, sizes=times + 1)
    assert np.array_equal(trace.sizes, trace.times + 1)
    assert (np.diff(trace.times) > 0).all()


def test_a_link_frames_each_packet_and_converts_the_times():
    framing = {"overhead": "20 B", "min_frame": "64 B"}
    model = pq.Model.from_link("8 Mbit/s", [{"name": "a", "trace": SIZED}], **framing)
    assert model.load == pytest.approx(3 * (120 + 1520 + 84 + 380) / 8000)
    assert model.with_link("16 Mbit/s").load == pytest.approx(model.load / 2)


def test_what_does_not_go_with_a_trace_is_refused():
    with pytest.raises(pq.ModelError, match="leave out traffic"):
        pq.Model.from_link("1G", [{"name": "a", "trace": SIZED, "traffic": "1 Mbit/s"}])
    with pytest.raises(pq.ModelError, match="needs durations"):
        pq.JobClass("a", trace=SIZED)
    timed = pq.JobClass("a", trace=pq.Trace(times=[0, 9], durations=[1, 1], time_unit="s"))
    with pytest.raises(pq.ModelError, match="go together"):
        replace(timed, service=pq.Exponential(mean=1))
    with pytest.raises(pq.ModelError, match="is in s, and the model in ms"):
        pq.Model([timed], time_unit="ms")


@given(st.integers(2, 2500), st.integers(1, 9), st.booleans())
def test_a_model_holds_its_trace_when_saved_or_pickled(jobs, copies, on_path):
    rng = np.random.default_rng(jobs)
    times, sizes = 1e3 * np.cumsum(1 + rng.random(jobs)), rng.integers(40, 1500, jobs)
    trace = pq.Trace(times=times, sizes=sizes, copies=copies)
    model = pq.Model.from_link("1G", [{"name": "a", "trace": trace}], min_frame="64 B")
    model = pq.Path(pq.Flow("a", trace=trace), [pq.Hop(model)]) if on_path else model
    assert model_from_dict(json.loads(json.dumps(model_to_dict(model)))) == model
    assert pickle.loads(pickle.dumps(model)) == model
