"""DRR that charges a packet its size, and not its time on the link."""

import json
from dataclasses import replace

import numpy as np
import pytest
import twin
from core_helpers import chunk, seed, traced_jobs
from scipy import stats

import pqtail as pq
from pqtail._cli import main
from pqtail._core import draws
from pqtail._methods.plain.plan import Plain
from pqtail._model import model_from_dict, model_to_dict, with_order, with_speed
from pqtail._sampling.laws import below
from pqtail._sampling.layout import Layout

QUANTA = {"small": 100, "large": 100}
SMALL = pq.Discrete(values=[8, 52, 90], probs=[0.7, 0.2, 0.1])


def port(charge, small=SMALL, link="8 Mbit/s"):
    """A byte takes a microsecond."""
    classes = [
        {"name": "small", "traffic": "4 kpps", "size": small},
        {"name": "large", "traffic": "2 kpps", "size": "170 B"},
    ]
    scheduler = pq.DRR(quanta=QUANTA, charge=charge)
    return pq.Model.from_link(link, classes, overhead="24 B", min_frame="60 B", scheduler=scheduler)


@pytest.mark.parametrize(("charge", "offset"), [("size", 0), ("size-4B", -4), ("size + 9 B", 9)])
def test_the_core_charges_as_the_twin_does(charge, offset):
    model = port(charge, pq.Empirical(samples=[23, 23, 23, 61, 90]))
    plan, changed = Plain.of(Layout(model, 0, "response")), 0
    for number in range(100):
        run = chunk(number)
        assert run.run_plain(plan, 1, traced=True)
        found = traced_jobs(run.trace)
        sizes = [23 if job.size == 84 else job.size - 24 for job in found]
        starts = []
        for charges in ([size + offset for size in sizes], [None] * len(found)):
            jobs = [
                twin.Job(job.arrival, job.lane, job.size, charge=charged)
                for job, charged in zip(found, charges, strict=True)
            ]
            starts.append([job.start for job in twin.serve(jobs, "drr", {0: 100, 1: 100})])
        np.testing.assert_allclose([job.start for job in found], starts[0], rtol=1e-9)
        changed += starts[0] != starts[1]
    assert changed > 5


def test_padded_packets_are_charged_their_own_sizes():
    rng, count = np.random.default_rng(1), 120_000
    lanes = (rng.random(count) < 1 / 3).astype(int)
    sizes = np.where(lanes, 170, rng.choice(SMALL.values, count, p=SMALL.probs))
    columns = rng.exponential(1e6 / 6000, count).cumsum(), lanes, np.maximum(sizes, 60) + 24, sizes
    rows = zip(*(column.tolist() for column in columns), strict=True)
    jobs = [twin.Job(*row[:3], charge=row[3]) for row in rows]
    for part in np.array_split(np.array(jobs), 30):  # Each starts empty, which is as good as true.
        twin.serve(list(part), "drr", {0: 100, 1: 100})
    late = [job.end - job.arrival > 500 for job in jobs if job.lane == 0]
    means = [part.mean() for part in np.array_split(np.array(late), 30)]
    found = pq.tail_probability(port("size"), "small", 500, rtol=0.02, rng=1, workers=1)
    error = np.hypot(stats.sem(means), found.stderr)
    assert abs(found.value - np.mean(means)) < 4 * error
    as_padded = port("size", pq.Discrete(values=[60, 90], probs=[0.9, 0.1]))
    wrong = pq.tail_probability(as_padded, "small", 500, rtol=0.02, rng=1, workers=1)
    assert abs(wrong.value - np.mean(means)) > 10 * error


@pytest.mark.parametrize("small", [SMALL, pq.Exponential(mean=30)], ids=["atoms", "density"])
def test_splitting_agrees_with_plain_simulation(small):
    how = {"tail": 1e-4, "rtol": 0.03, "rng": 2, "workers": 1}
    auto, naive = (
        pq.quantile(port("size - 4 B", small), "small", method=method, **how)
        for method in ("auto", "naive")
    )
    assert abs(auto.value - naive.value) < 4 * np.hypot(auto.stderr, naive.stderr)


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (pq.Exponential(mean=200), stats.expon(scale=200).cdf),
        (
            pq.HyperExponential(probs=[0.1, 0.9], means=[10, 300]),
            lambda x: 1 - 0.1 * np.exp(-x / 10) - 0.9 * np.exp(-x / 300),
        ),
        (pq.Gamma(shape=0.5, mean=100), stats.gamma(0.5, scale=200).cdf),
        (pq.Gamma(shape=50, mean=500), stats.gamma(50, scale=10).cdf),
        (pq.Weibull(shape=0.5, mean=100), stats.weibull_min(0.5, scale=50).cdf),
        (pq.LogNormal(mean=200, cv=1), stats.lognorm(np.log(2) ** 0.5, scale=200 / 2**0.5).cdf),
        (pq.Pareto(shape=2, mean=80), stats.pareto(2, scale=40).cdf),
        (
            pq.Histogram(edges=[10, 30, 130], probs=[0.5, 0.5]),
            lambda x: np.interp(x, [10, 30, 130], [0, 0.5, 1]),
        ),
    ],
)
def test_the_padded_part_of_a_density(law, cdf):
    sizes = draws(below(law, 60).sampler(), seed(1), 20_000)[0]
    assert stats.kstest(sizes, lambda x: cdf(x) / cdf(60)).pvalue > 1e-4


@pytest.mark.parametrize(
    "small", [pq.Pareto(shape=2, mean=130), pq.Histogram(edges=[70, 90], probs=[1])]
)
def test_a_density_with_nothing_to_pad(small):
    model = port("size", small, link="16 Mbit/s")
    assert Layout(model, 0, "response").own.charge.unpadded is None


def test_the_charge_survives_every_change_of_a_model():
    def value(model):
        return pq.quantile(model, "large", p=0.99, rtol=0.1, workers=1, rng=1).value

    model, fast = port("size"), port("size", link="16 Mbit/s")
    assert model_from_dict(json.loads(json.dumps(model_to_dict(model)))) == model
    assert model.with_link("16 Mbit/s") == with_speed(model, 2) == fast
    assert value(model.with_link("16 Mbit/s")) == value(fast)
    assert port("wire").with_scheduler(pq.DRR(quanta=QUANTA, charge="size")) == model
    assert with_order(with_order(model, [1, 0]), [1, 0]) == model
    assert hash(model) == hash(port("size"))
    assert model != port("size", replace(SMALL, values=[9, 52, 90]))


def test_the_default_is_saved_as_ever_and_lost_sizes_are_not_guessed():
    data = model_to_dict(port("wire"))
    assert set(data["scheduler"]) == {"kind", "quanta"}
    assert "padded" not in data["class"][0]
    assert model_from_dict(data) == port("wire")
    with pytest.raises(pq.ModelError, match="padded packets of class 'small'"):
        model_from_dict(data).with_scheduler(pq.DRR(quanta=QUANTA, charge="size"))
    with pytest.raises(pq.ModelError, match="needs a link"):
        pq.Model.from_rates([0.1], [1], scheduler=pq.DRR(quanta={0: 1}, charge="size"))
    for charge in ("linux", "size - 4", "size - 4 us", 4, None):
        with pytest.raises(pq.ModelError, match="DRR charge"):
            pq.DRR(quanta=QUANTA, charge=charge)


def test_class_tables_and_commands_take_a_charge(tmp_path, capsys):
    path = tmp_path / "port.csv"
    path.write_text("name,traffic,size,quantum\na,1 kpps,40 B,99 B\nb,1 kpps,200 B,99 B\n")
    model = pq.load_model(path, link="8M", min_frame="60 B", scheduler="dwrr", charge="size")
    assert model.scheduler == pq.DRR(quanta={"a": 99, "b": 99}, charge="size")
    words = ["quantile", str(path), "--link=8M", "--min-frame=60B", "--p=0.9", "--charge=size"]
    assert main([*words, "--json"]) == 0
    path.with_suffix(".json").write_text(capsys.readouterr().out)
    table = pq.load_results(path.with_suffix(".json"))
    assert table[0].model == model
    assert "DRR charging size, load" in str(table)
    with pytest.raises(pq.ModelError, match="charge applies to the scheduler drr"):
        pq.load_model(path, link="8M", scheduler="strict", charge="size")
