"""Results as objects: their tables, their exports, and saving and loading them."""

import csv
import io
import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._results import Share

MODEL = pq.Model(
    [
        pq.JobClass("=1+1", arrivals=pq.Poisson(rate=0.1), service=pq.Exponential(mean=1)),
        pq.JobClass("<b>", arrivals=pq.Poisson(rate=0.25), service=pq.Exponential(mean=1)),
    ],
    time_unit="ms",
    notes=["sizes.txt was read as steps."],
)


def estimate(**changes):
    fields = {
        "model": MODEL,
        "job_class": "<b>",
        "metric": "response",
        "tail": 1e-5,
        "value": 20.626712,
        "stderr": 0.05,
        "ci": pq.Interval(20.5281, 20.7253),
        "confidence": 0.95,
        "cycles": 123456,
        "method": "auto",
        "seed": 2**127 + 1,
        "converged": True,
        "reliable": True,
        "diagnostics": {"problems": [], "rates": (np.float64(0.3), 0.6), "ess": np.int64(900)},
        "options": {"rtol": 0.005},
    }
    return pq.Estimate(**fields | changes)


def hopeless():
    return estimate(
        stderr=math.inf,
        ci=(3.0, math.inf),
        reliable=np.False_,
        converged=False,
        diagnostics={"problems": ["No job got that far."], "k": math.inf, "name": "Infinity"},
    )


def explanation():
    def share(value):
        return Share(value, value / 100, (value * 0.98, value * 1.02))

    return pq.Explanation(
        estimate=estimate(),
        mean_delay=share(22),
        in_service=share(2),
        backlog={"=1+1": share(3), "<b>": share(8)},
        later_arrivals={"=1+1": share(7)},
        own_service=share(2),
        served_before={None: share(0.1), "=1+1": share(0.5), "<b>": share(0.4)},
        cycles=1000,
        converged=True,
        reliable=True,
    )


RESULTS = {
    "quantile": estimate(),
    "probability": estimate(tail=None, threshold=20.0, value=1e-5, ci=(9e-6, 1.1e-5)),
    "hopeless": hopeless(),
    "table": pq.EstimateTable((estimate(job_class="=1+1"), hopeless())),
    "curve": pq.TailCurve((estimate(tail=1e-3), estimate())),
    "explanation": explanation(),
}
each_result = pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)


@each_result
def test_json_is_strict_and_loads_back_whole(result, tmp_path):
    path = tmp_path / "result.json"
    text = result.to_json(path)
    json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    for loaded in (pq.load_results(path), pq.load_results(text)):
        assert loaded == result
        assert type(loaded) is type(result)
        assert str(loaded) == str(result)


@each_result
def test_results_pickle_and_hash(result):
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    assert hash(copy) == hash(result)


@each_result
def test_every_report_shows_the_order_the_loads_the_unit_and_the_notes(result):
    for text in (str(result), result._repr_html_().replace("&gt;", ">").replace("&lt;", "<")):
        assert "=1+1 (0.1) > <b> (0.25)" in text
        assert "(ms)" in text
        assert "sizes.txt was read as steps." in text
    assert "<b>" not in result._repr_html_()


@each_result
def test_csv_and_pandas_hold_the_same_rows(result):
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    frame = result.to_pandas()
    assert list(frame.columns) == list(rows[0])
    assert [float(row["value"]) for row in rows] == list(frame["value"])
    assert {int(row["seed"]) for row in rows} == set(frame["seed"]) == {2**127 + 1}
    assert not any(cell.startswith("=") for row in rows for cell in row.values())


def test_an_estimate_is_its_value_and_prints_the_digits_that_it_knows():
    assert float(estimate()) == estimate().to_dict()["value"] == 20.626712
    assert "0.99999 20.627 [20.528, 20.726]" in " ".join(str(estimate()).split())
    assert "20.627 ms, 95% interval [20.528, 20.726]" in repr(estimate())


def test_a_flag_comes_with_its_reason():
    text = str(RESULTS["table"])
    assert text.count("UNRELIABLE, NOT CONVERGED") == 1
    assert "(<b> at p = 0.99999): No job got that far." in text
    assert "UNRELIABLE" in repr(hopeless())


def test_a_weighted_group_is_shown_below_the_strict_classes():
    model = replace(MODEL, scheduler=pq.WFQ(weights={"=1+1": 1}))
    assert "<b> (0.25) > WFQ of =1+1 (0.1)" in str(estimate(model=model))


def test_a_load_near_one_is_not_shown_as_one():
    model = pq.Model.from_rates([0.99995], [1], names=["<b>"])
    assert "load 0.99995" in str(estimate(model=model))


def test_a_table_is_a_sequence_and_a_curve_has_arrays():
    curve = RESULTS["curve"]
    assert len(curve) == 2
    assert curve[-1] == estimate() == list(curve)[1]
    assert curve.tails.tolist() == [1e-3, 1e-5]
    assert np.all((curve.low < curve.values) & (curve.values < curve.high))


def test_an_explanation_gives_each_cause_its_share():
    assert "backlog of <b> 8.00 36.4%" in " ".join(str(explanation()).split())


json_like = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@given(json_like, st.floats(min_value=0, allow_infinity=False), st.integers(0, 2**128))
def test_any_diagnostics_survive_saving(extra, value, seed):
    result = estimate(diagnostics={"extra": extra}, value=value, seed=seed)
    assert pq.load_results(result.to_json()) == result


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_by_a_windows_shell_loads(encoding, tmp_path):
    path = tmp_path / "result.json"
    path.write_text(estimate().to_json(), encoding=encoding, newline="\r\n")
    assert pq.load_results(path) == estimate()


def test_a_whole_number_may_have_a_point_unless_that_rounded_it():
    text = estimate().to_json()
    assert pq.load_results(text.replace("123456", "123456.0")) == estimate()
    with pytest.raises(pq.ModelError, match="seed"):
        pq.load_results(text.replace(str(2**127 + 1), repr(2.0**127)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "format is 2"),
        ('"kind": "estimate"', '"kind": "guess"', "kind is 'guess'"),
        ('"results"', '"rows"', "results is missing"),
        ('"value": 20.626712', '"value": "20,6"', r"results\[0\].value must be"),
        ('"reliable": true', '"reliable": "false"', "reliable must be"),
        ('"low"', '"lo"', r"results\[0\].low is missing"),
        ('"class": "<b>"', '"class": "c"', "unknown class 'c'"),
        ('"stderr":', '"stderr"', r"line \d+ is not valid JSON"),
        ('"rtol": 0.005', '"rtol": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=range(9),
)
def test_a_damaged_file_is_refused_by_name_and_cause(old, new, message, tmp_path):
    path = tmp_path / "result.json"
    path.write_text(estimate().to_json().replace(old, new, 1))
    with pytest.raises(pq.ModelError, match=f"result.json.*{message}"):
        pq.load_results(path)


@pytest.mark.parametrize("source", ["missing.json", ".", "", 3, None, "{}"])
def test_what_is_no_result_is_refused(source):
    with pytest.raises(pq.ModelError):
        pq.load_results(source)


@given(st.data(), json_like, st.sampled_from(list(RESULTS.values())))
def test_any_one_wrong_field_is_refused_or_still_prints(data, wrong, result):
    document = json.loads(result.to_json())
    row = document["results"][0]
    row[data.draw(st.sampled_from(sorted(row)))] = wrong
    try:
        loaded = pq.load_results(json.dumps(document))
    except pq.ModelError as error:
        assert "the JSON text" in str(error)
    else:
        assert "highest priority first" in str(loaded)
