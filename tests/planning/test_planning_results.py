"""What all planning calls share: their arguments, and how their results save and print."""

import csv
import io
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError

import pytest

import pqtail as pq

MODEL = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["=1+1", "<b>$x$"], time_unit="ms")
SLAS = [pq.SLA(0, p=0.999, limit=15), pq.SLA(1, p=0.999, limit=12)]
CALLS = pytest.mark.parametrize("call", [pq.check, pq.min_capacity, pq.max_load, pq.best_order])


@CALLS
@pytest.mark.parametrize("method", [None, "auto"])
def test_results_save_load_and_print(call, method):
    result = call(MODEL, SLAS, method=method, rng=1, max_seconds=math.inf)
    assert pq.load_results(result.to_json()) == result == pickle.loads(pickle.dumps(result))
    assert json.loads(result.to_json())["results"]
    assert result.to_dict()["method"] == (method or "exact")
    with pytest.raises(FrozenInstanceError):
        result.method = "other"
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert float(rows[0]["low"]) <= float(rows[0]["value"]) <= float(rows[0]["high"])
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    assert ("Source: simulation" if method else "Source: pq.exact") in str(result)
    assert "<b>" not in result._repr_html_()


def test_an_executor_gives_the_same_answer():
    with ThreadPoolExecutor(2) as pool:
        result = pq.check(MODEL, SLAS, method="auto", rng=1, executor=pool)
    assert result == pq.check(MODEL, SLAS, method="auto", rng=1)


def test_the_bar_goes_to_standard_error(capsys):
    pq.check(MODEL, SLAS, progress=True)
    printed = capsys.readouterr()
    assert "planning" in printed.err
    assert not printed.out


@CALLS
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slas": None}, "slas is empty"),
        ({"slas": []}, "slas is empty"),
        ({"slas": [("a", 0.999, 10)]}, "slas"),
        ({"slas": [pq.SLA("gold", p=0.9, limit=1)]}, "unknown class 'gold'"),
        ({"model": "port.toml"}, "model"),
        ({"method": "fast"}, "method"),
        ({"method": pq.CrossEntropy(m1=1000)}, "m1"),
        ({"rtol": 0}, "rtol"),
        ({"confidence": 95}, "confidence"),
        ({"max_seconds": math.nan}, "max_seconds"),
        ({"workers": 0}, "workers"),
        ({"rng": "seed"}, "rng"),
    ],
)
def test_bad_arguments(call, arguments, message):
    with pytest.raises(pq.ModelError, match=message):
        call(**{"model": MODEL, "slas": SLAS, **arguments})


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="max_seconds"):
        pq.check(MODEL, SLAS, max_second=3)


@pytest.mark.parametrize("scale", [[], "gold", [5], 1.5])
def test_bad_scale(scale):
    with pytest.raises(pq.ModelError, match="scale"):
        pq.max_load(MODEL, SLAS, scale=scale)


def test_a_model_with_no_traffic():
    idle = pq.Model.from_rates([0], [1])
    assert pq.min_capacity(idle, SLAS[0]).value == pytest.approx(math.log(1000) / 15)
    with pytest.raises(pq.ModelError, match="no traffic"):
        pq.max_load(idle, SLAS[0])
    with pytest.raises(pq.ModelError, match="no traffic"):
        pq.min_capacity(idle, pq.SLA(0, p=0.9, limit=1, metric="wait"))
