"""Planning and its commands on paths, against Jackson's closed form."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from scipy.optimize import brentq

import pqtail as pq
from pqtail._cli import main
from pqtail._model import model_to_dict

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from random_paths import jackson_path, jackson_quantile

SLA = pq.SLA("a", tail=1e-3, limit=18)
PATH = replace(jackson_path(0.2, [0.5, 0.3], delay=1), slas=[SLA])


def near(result, path_at):
    truth = brentq(lambda factor: jackson_quantile(path_at(factor), 1e-3) - 18, 0.8, 1.5)
    assert result.converged
    assert result.value == pytest.approx(truth, abs=2.3 * (result.ci.high - result.ci.low) / 2)
    assert jackson_quantile(result.model, 1e-3) == pytest.approx(18, rel=0.1)
    assert pq.load_results(result.to_json()) == result


def test_verdicts():
    truth = jackson_quantile(PATH, 1e-3)
    slas = [replace(SLA, limit=truth * share) for share in (1.1, 0.9)]
    assert [row.verdict for row in pq.check(PATH, slas, rng=1)] == ["met", "violated"]


def test_every_hop_is_made_faster_but_for_its_delay():
    found = pq.min_capacity(PATH, rtol=0.03, rng=1)
    near(found, lambda f: jackson_path(0.2 / f, [0.5 / f, 0.3 / f], 1 / f, delay=1))


def test_all_the_traffic_grows_or_the_flow_alone():
    asked = {"rtol": 0.05, "rng": 1}
    found = pq.max_load(PATH, **asked)
    near(found, lambda f: jackson_path(0.2 * f, [0.5 * f, 0.3 * f], delay=1))
    assert "every class" in str(found)
    found = pq.max_load(PATH, scale="flow", **asked | {"rtol": 0.1})
    near(found, lambda f: jackson_path(0.2 * f, [0.3 + 0.2 * f, 0.1 + 0.2 * f], delay=1))
    with pytest.raises(pq.ModelError, match="no hop has a class 'b'"):
        pq.max_load(PATH, scale="b")


def test_an_overloaded_path_can_be_sized():
    with pytest.raises(pq.UnstableModelError, match="hop 2: the load is 1.2") as caught:
        jackson_path(0.6, [0.6, 1.2])
    with pytest.raises(pq.UnstableModelError, match="hop 2"):
        pq.quantile(caught.value.model, 0, 0.9)
    found = pq.min_capacity(caught.value.model, replace(SLA, limit=6), rtol=0.05, rng=1)
    assert jackson_quantile(found.model, 1e-3) == pytest.approx(6, rel=0.15)
    assert pq.load_results(found.to_json()) == found


def test_fixed_delays_can_rule_an_sla_out():
    for call in (pq.min_capacity, pq.max_load):
        with pytest.raises(pq.ModelError, match="fixed delays alone come to 2"):
            call(PATH, replace(SLA, limit=2))


def test_dropped_jobs_are_late_unless_the_loss_has_an_sla():
    hops = [pq.Hop(hop.model.with_buffer("a", "4 jobs")) for hop in PATH.hops]
    path, roomy = replace(PATH, hops=hops), replace(SLA, limit=100)
    assert pq.check(path, roomy, rng=1).verdict == "violated"
    assert pq.check(path, [roomy, pq.SLA("a", loss=0.05)], rng=1).verdict == "met"


@pytest.mark.parametrize(
    ("words", "printed"),
    [
        ("quantile --p 0.99", "Hop 2: "),
        ("tail --threshold 12", "Tail probabilities"),
        ("explain --p 0.99", "wait at hop 1"),
        ("loss --buffer a 4_jobs", "4 jobs"),
        ("check --sla a 0.99 30", "met"),
        ("capacity", "speed factor"),
        ("headroom --scale flow", "Scaled: flow"),
    ],
)
@pytest.mark.long
def test_the_commands_and_their_pictures(words, printed, tmp_path, capsys):
    file, picture = tmp_path / "path.json", tmp_path / "picture.png"
    file.write_text(json.dumps(model_to_dict(PATH)))
    command, *rest = (word.replace("_", " ") for word in words.split())
    assert (
        main([command, str(file), *rest, "--rtol", "0.1", "--seed", "1", "--plot", str(picture)])
        == 0
    )
    assert printed in capsys.readouterr().out
    assert picture.stat().st_size
