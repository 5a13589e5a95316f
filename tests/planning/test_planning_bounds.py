"""An upper bound can only show that an SLA is met. An unreliable estimate shows nothing.

Every estimate here is made up, from a known truth.
"""

import math
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

import pqtail as pq
from pqtail._cli import main
from pqtail._cli.pictures import _as_estimate
from pqtail._planning import looks
from pqtail._planning.observations import Observation
from pqtail._planning.oracle import Oracle
from pqtail._planning.probes import Probe, Probes
from pqtail._plots import plot_losses

pytestmark = pytest.mark.filterwarnings("ignore::pqtail.AccuracyWarning")

PORT = pq.Model.from_rates([0.5], [1], names=["a"]).with_buffer("a", "20 jobs")
POOL = replace(PORT, servers=2)
PATH = pq.Path(
    pq.Flow("a", arrivals=pq.Poisson(rate=0.1), service=pq.Exponential(mean=1)), [pq.Hop(PORT)]
)
LOSS, DELAY = pq.SLA("a", loss=1e-6), pq.SLA("a", tail=1e-6, limit=20)
WAIT = pq.SLA("a", tail=1e-6, limit=20, metric="wait")
BOUND = {"upper_bound": True}


def made(model, value, ci, **others):
    fields = {"job_class": "a", "metric": "loss", "stderr": 0.0, "confidence": 0.95, "cycles": 99}
    fields |= {"method": "auto", "seed": 1, "converged": True, "reliable": True}
    return pq.Estimate(model=model, value=value, ci=ci, options={"rtol": 0.1}, **fields | others)


def measured(model, value, rtol, **others):
    return made(model, value, (value / (1 + rtol), value * (1 + rtol)), **others)


def bound(model, high, **others):
    return made(model, 0.0, (0.0, high), diagnostics=BOUND, **others)


def only(high, **others):
    return lambda model, rtol: bound(model, high, converged=False, **others)


def true_loss(model):
    return model.load ** model.classes[0].buffer.jobs


@pytest.fixture
def feed(monkeypatch):
    """Planning gets ``loss(model, rtol)``, a quantile of ``delay``, and ``late(model, rtol)``."""
    monkeypatch.setattr(Oracle, "may_use_bounds", False)

    def use(loss, delay=5.0, late=None, **flags):
        asked = []

        def quiet_loss(model, name, negligible, *, rtol, **others):
            asked.append(model)
            assert len(asked) < 200
            return loss(model, rtol)

        def quantiles(model, name, tails, *, rtol, metric, **others):
            return [measured(model, delay, rtol, metric=metric, tail=t, **flags) for t in tails]

        def probability(model, name, limit, *, rtol, metric, **others):
            return replace(late(model, rtol), metric=metric, threshold=limit)

        monkeypatch.setattr(looks, "loss_beside", quiet_loss)
        monkeypatch.setattr(looks, "quantiles_beside", quantiles)
        monkeypatch.setattr(looks, "quiet_tail_probability", probability)
        return asked

    return use


@pytest.mark.parametrize("model", [PORT, PATH], ids=["port", "path"])
@pytest.mark.parametrize("sla", [LOSS, DELAY], ids=["loss", "delay"])
@pytest.mark.parametrize("high", [1.0, 3e-6])
def test_a_bound_over_the_limit_decides_nothing(feed, model, sla, high):
    asked = feed(only(high))
    with pytest.warns(pq.AccuracyWarning, match="only known to be <"):
        result = pq.check(model, sla)
    (row,) = result
    assert (row.verdict, row.value, row.margin) == ("undecided", None, None)
    assert row.ci.high == (high if sla.loss else math.inf)
    assert len(asked) <= 5
    cells = result._report().rows[0]
    assert not any("%" in cell or cell == "inf" for cell in cells)
    assert any(cell.startswith("<") for cell in cells) == (sla is LOSS)
    assert pq.load_results(result.to_json()) == result
    assert sla.loss or not _as_estimate(result, row)._has_run


def test_a_bound_within_the_limit_meets_it_by_the_margin_that_it_leaves(feed):
    feed(only(0.745e-6))
    result = pq.check(PORT, LOSS)
    assert (result.verdict, result[0].margin) == ("met", pytest.approx(0.255))
    assert "> 25%" in str(result)
    assert pq.check(PORT, DELAY).verdict == "met"


def test_late_deliveries_violate_an_sla_whatever_the_loss(feed):
    feed(only(1.0), delay=30.0)
    (row,) = pq.check(PORT, DELAY)
    assert (row.verdict, row.value, row.ci.high) == ("violated", 30, math.inf)


@pytest.mark.parametrize("sla", [LOSS, DELAY], ids=["loss", "delay"])
def test_a_bound_with_no_run_behind_it_is_not_shown(feed, sla):
    problems = {"problems": ["no run"]}
    none = {"cycles": 0, "reliable": False, "diagnostics": BOUND | problems}
    feed(lambda model, rtol: made(model, 0.0, (0, 1), **none))
    result = pq.check(PORT, sla)
    assert (result.verdict, result[0].value, result[0].margin) == ("undecided", None, None)
    assert "<" not in str(result)
    assert pq.max_load(PORT, sla).value == pytest.approx(1)


def test_a_run_that_saw_no_drop_has_no_margin(feed):
    flags = {"reliable": False, "diagnostics": {"problems": ["0 effective cycles"]}}
    feed(lambda model, rtol: made(model, 0.0, (0, 1), **flags))
    (row,) = pq.check(PORT, LOSS)
    assert (row.verdict, row.value, row.margin) == ("undecided", None, None)


def test_the_command_is_unsure(feed, tmp_path):
    feed(only(1.0))
    path = tmp_path / "port.csv"
    path.write_text("name,traffic,size,buffer\na,0.5 Gbit/s,1000 B,20 packets\n")
    words = [str(path), "--link", "1G"]
    for command in ("check", "capacity", "headroom", "servers"):
        assert main([command, *words, "--sla-loss", "a", "1e-6"]) == 3
    assert main(["buffer", *words, "--class", "a", "--loss", "1e-6"]) == 3


SEARCHES = {
    "capacity": pq.min_capacity,
    "headroom": pq.max_load,
    "servers": pq.min_servers,
    "buffer": lambda model, sla: pq.min_buffer(model, "a", loss=sla.tail),
}


def found_nothing(result):
    assert not (result.converged or result.reliable)
    assert result.ci.low <= 1
    assert math.isnan(result.to_pandas()["value"].astype(float)[0])


@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
@pytest.mark.parametrize("sla", [LOSS, DELAY], ids=["loss", "delay"])
def test_no_search_finds_anything_from_loose_bounds(feed, search, sla):
    feed(only(3e-6))
    result = search(PORT, sla)
    found_nothing(result)
    assert "only known to be < 3.0e-06" in " ".join(result.diagnostics["problems"])


def test_a_loose_bound_on_a_wait_is_no_estimate_either(feed):
    feed(lambda model, rtol: bound(model, 1e-12), late=only(3e-6))
    for model in (POOL, POOL.with_buffer("a", None)):
        result = pq.max_load(model, WAIT, method="auto")
        found_nothing(result)
        assert "only known to be" in " ".join(result.diagnostics["problems"])


def seen_above(least):
    """A smaller loss than ``least`` is only known to be under 1."""

    def loss(model, rtol):
        true = min(true_loss(model), 0.9)
        return measured(model, true, rtol) if true > least else bound(model, 1.0)

    return loss


def test_searches_step_past_a_loose_bound_to_where_the_loss_shows(feed):
    feed(seen_above(1e-10))
    light = pq.Model.from_rates([0.2], [1], names=["a"]).with_buffer("a", "20 jobs")
    load = 1e-6 ** (1 / 20)
    for search, truth in ((pq.max_load, load / 0.2), (pq.min_capacity, 0.2 / load)):
        result = search(light, LOSS)
        assert result.converged and result.ci.low <= truth <= result.ci.high


def test_the_search_for_a_buffer_steps_past_a_loose_bound(feed, monkeypatch):
    feed(seen_above(1e-10))
    monkeypatch.setattr("pqtail._planning.buffers.Sizes.guess", lambda self, loss: 100)
    result = pq.min_buffer(PORT, "a", loss=1.4 * 0.5**20)
    assert (result.converged, result.ci) == (True, (20, 20))


def test_no_weight_is_given_for_a_loose_bound(feed):
    feed(only(1.0))
    even = pq.WFQ(weights={"a": 1, "b": 1})
    model = pq.Model.from_rates([0.3, 0.3], [1, 1], names=["a", "b"], scheduler=even)
    result = pq.best_weights(model.with_buffer("a", "20 jobs"), LOSS)
    found_nothing(result)
    assert result.weights == {"a": 1, "b": 1}


def probe(pressure, gap, *, bounded=False):
    low, value, high = (math.exp(gap + off) for off in (-1e-3, 0, 1e-3))
    seen = Observation(value, low, high, "auto")
    if bounded:
        seen = Observation(value, 0.0, value, "auto", bound=True)
    return Probe.of(pressure, seen, 1.0, 1e-3, 100.0)


def test_the_slope_to_a_bound_is_only_the_least():
    # The gap is 0.05 at 0, and falls by 5 for each unit to the left of that.
    probes = Probes()
    for each in (probe(-0.35, -0.3, bounded=True), probe(0, 0.05), probe(0.35, 0.4)):
        probes.add(each)
    safe, _, unsafe = probes.root()
    assert safe <= -0.01 <= unsafe


def test_a_bound_is_not_taken_for_a_point_near_the_root():
    # The gap is 0 at 0.2, and the bound at 0 is far above the truth.
    probes = Probes()
    for each in (probe(-0.35, -0.55), probe(0, -0.001, bounded=True), probe(0.35, 0.15)):
        probes.add(each)
    safe, _, unsafe = probes.root()
    assert safe <= 0.2 <= unsafe


def test_a_search_is_told_which_looks_are_bounds(feed, monkeypatch):
    added, add = [], Probes.add
    monkeypatch.setattr(Probes, "add", lambda self, each: added.append(each) or add(self, each))
    feed(only(1e-9), late=only(1e-9))
    for model, sla in ((PORT, LOSS), (POOL, WAIT), (POOL.with_buffer("a", None), WAIT)):
        pq.max_load(model, sla, method="auto")
    assert added and all(each.bound and each.met and each.gap == each.high for each in added)


@pytest.mark.parametrize("value", [1e-12, 0.1], ids=["low", "high"])
@pytest.mark.parametrize("sla", [LOSS, DELAY], ids=["loss", "delay"])
def test_an_unreliable_loss_decides_nothing(feed, sla, value):
    flags = {"reliable": False, "diagnostics": {"problems": ["one cycle dominates"]}}
    feed(lambda model, rtol: measured(model, value, rtol, **flags))
    result = pq.check(PORT, sla)
    assert (result.verdict, result.reliable) == ("undecided", False)
    for search in SEARCHES.values():
        found_nothing(search(PORT, sla))


@pytest.mark.parametrize("delay", [5.0, 50.0])
def test_nor_does_an_unreliable_quantile_beside_a_sound_loss(feed, delay):
    flags = {"reliable": False, "diagnostics": {"problems": ["one cycle dominates"]}}
    feed(lambda model, rtol: bound(model, 1e-12), delay, **flags)
    result = pq.check(PORT, DELAY)
    assert (result.verdict, result.reliable) == ("undecided", False)


def test_nor_does_an_unreliable_bound(feed):
    flags = {"reliable": False, "diagnostics": BOUND | {"problems": ["one cycle dominates"]}}
    feed(lambda model, rtol: made(model, 0.0, (0, 1e-12), **flags))
    assert [row.verdict for sla in (LOSS, DELAY) for row in pq.check(PORT, sla)] == [
        "undecided"
    ] * 2


def test_a_flagged_bound_is_not_exported_as_no_loss():
    loose, negligible = bound(PORT, 1.0, converged=False), bound(PORT, 1e-20)
    for loss, value in ((loose, None), (negligible, 0.0)):
        delay = measured(PORT, 5.0, 0.1, metric="wait", tail=0.1, loss=loss)
        assert (loss._records()[0]["value"], delay._records()[0]["loss"]) == (value, value)
        assert delay._records()[0]["loss_high"] == loss.ci.high


@pytest.mark.parametrize("flag", ["converged", "reliable"])
def test_a_flagged_bound_is_drawn_at_its_upper_end_and_crossed_out(flag):
    ax = plot_losses(PORT, [bound(PORT, 3e-6, **{flag: False})], Figure().add_subplot())
    marks = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines}
    assert (marks["."], marks["v"], marks["x"]) == ([], [[20, 3e-6]], [[20, 3e-6]])


def test_headroom_says_when_it_passes_the_limit_on_flows(monkeypatch):
    for module in ("_model.arrivals", "_planning.factors"):
        monkeypatch.setattr(f"pqtail.{module}.MAX_FLOWS", 100)

    def notes(flows):
        calls = pq.Periodic(period=4 * flows, flows=flows)
        model = pq.Model([pq.JobClass("a", arrivals=calls, service=pq.Deterministic(value=1))])
        return " ".join(str(pq.max_load(model, pq.SLA("a", p=0.99, limit=5), rng=1)).split())

    assert "limited to 100, so" in notes(90)
    assert "limited" not in notes(9)
