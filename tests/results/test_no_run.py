"""A value with no run behind it is shown nowhere."""

import math
from dataclasses import replace

import pytest
from matplotlib.figure import Figure
from test_result_objects import estimate, explanation

import pqtail as pq

GUESS = {"cycles": 0, "reliable": False, "converged": False, "stderr": math.inf, "seed": 1}
QUANTILE = estimate(value=777.0, ci=(0, math.inf), **GUESS)
PROBABILITY = estimate(tail=None, threshold=20.0, value=0.0777, ci=(0, 1), **GUESS)
SPLIT = replace(explanation(), cycles=0, reliable=False)
RESULTS = {
    "quantile": QUANTILE,
    "probability": PROBABILITY,
    "table": pq.EstimateTable((QUANTILE, replace(QUANTILE, tail=0.1))),
    "probabilities": pq.EstimateTable((PROBABILITY,)),
    "explanation": replace(SPLIT, estimate=QUANTILE),
    "split": SPLIT,
}


@pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)
def test_no_form_shows_the_guess(result):
    for text in (repr(result), str(result), result._repr_html_(), result.to_csv()):
        assert not any(number in text for number in ("777", "780", "0.078", "22.0"))
    assert result.to_pandas()["value"].isna().all()
    assert pq.load_results(result.to_json()) == result
    if hasattr(result, "plot"):
        ax = result.plot(Figure().add_subplot())
        assert not ax.patches and not any(line.get_xydata().size for line in ax.lines)
        assert "no run" in (ax.get_title("left") + ax.get_xlabel()).lower()


def test_the_estimates_beside_a_guess_are_shown():
    curve = pq.TailCurve((estimate(tail=1e-3), QUANTILE))
    assert "20.627" in str(curve) and str(curve).count("NO RUN") == 1
    (line,) = curve.plot(Figure().add_subplot()).lines
    assert line.get_xydata().tolist() == [[1e-3, 20.626712]]
