"""Random valid models with every kind of part, each with one call, and what may go wrong in it.

The answers are not judged. A call must return a result without NaN or raise a ``PqtailError``, let
no warning out but an ``AccuracyWarning``, and keep to its budget.
"""

import dataclasses
import math
import numbers
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import random_models
from rare_cases import Draw
from trace_truths import KINDS, synthetic

import pqtail as pq

BUDGET = 0.15
#: The CPU seconds beyond the budget that make a hang. A first call also pays for imports.
ALLOWANCE = 5.0
#: From this seed on, the models also have renewals, periodic bursts, patience and no waiting room.
CALLERS = 10_000
#: And from this one on, traces and classes of several sources.
TRACES = 20_000
#: And from this one on, buckets, WRED and a shared memory.
LIMITS = 30_000
#: And from this one on, credit shapers, gates, express classes and offsets.
TIMED = 40_000
#: And from this one on, all are long paths of a flow that has a worst case.
LONG = 50_000
LATER_PARTS = CALLERS, TRACES, LIMITS, TIMED, LONG
CALLS = ("quantile", "tail_probability", "loss_probability", "explain", "check")


def _sometimes(draw: Draw, chance: float) -> bool:
    return draw.rng.random() < chance


def _law(draw: Draw, mean: float) -> object:
    if draw.seed >= TIMED and _sometimes(draw, 0.6):  # Only bounded jobs fit a window.
        sizes = pq.Discrete(values=[mean / 2, 3 * mean], probs=[0.8, 0.2])
        return draw.pick(pq.Deterministic(value=mean), sizes)
    rare, far = draw.between(1e-14, 1e-3), mean * draw.between(5, 1e6)
    rare = min(rare, mean / far)
    probs = [1 - rare, rare]
    odd = [
        pq.Discrete(values=[mean, far], probs=probs),
        pq.Discrete(values=[0, 2 * mean, far], probs=[0.5, 0.5, 0]),
        pq.HyperExponential(probs=probs, means=[mean, far]),
        pq.Histogram(edges=[0, 2 * mean, far, 2 * far], probs=[1 - rare, 0, rare]),
        pq.Empirical(samples=np.r_[np.full(2000, mean), min(far, 1000 * mean)]),
        pq.Gamma(shape=draw.between(0.01, 1e4), mean=mean),
        pq.Pareto(shape=1 + draw.between(0.02, 50), mean=mean),
        pq.LogNormal(mean=mean, cv=draw.between(0.01, 100)),
        pq.Weibull(shape=draw.between(0.1, 30), mean=mean),
    ]
    light, heavy = random_models.light_law(draw.rng, mean), random_models.heavy_law(draw.rng, mean)
    return draw.pick(light, light, light, heavy, draw.pick(*odd), draw.pick(*odd))


def _arrivals(draw: Draw, rate: float, mean: float) -> object:
    rare, length = draw.between(1e-12, 1e-2), mean * draw.between(0.01, 1e6)
    flows = round(draw.between(1, draw.pick(30, 30, 1e6)))
    jobs = round(draw.between(2, draw.pick(30, 1e3, 1e6)))
    rare_phase = [[-rare / length, rare / length], [1 / length, -1 / length]]
    ring = (np.roll(np.eye(phases := draw.pick(3, 8, 64)), 1, 1) - np.eye(phases)) / length
    odd = [
        pq.OnOff(rate=rate, mean_on=length, mean_off=length * draw.between(1e-3, 1e6)),
        pq.MMPP(rates=[rate, rate * draw.between(0.1, 1 / rare)], generator=rare_phase),
        pq.MMPP(rates=np.linspace(0, 2 * rate, phases), generator=ring),
        pq.Batch(rate=rate, size=jobs),
        pq.Batch(rate=rate, size=pq.Discrete(values=[1, jobs], probs=[1 - rare, rare])),
    ]
    poisson, periodic = pq.Poisson(rate=rate), pq.Periodic(period=flows / rate, flows=flows)
    usual = random_models._process(draw.rng, rate, mean)
    if draw.seed >= TIMED and _sometimes(draw, 0.35):
        period = draw.pick(2.0 ** math.ceil(math.log2(periodic.period)), periodic.period)
        return dataclasses.replace(periodic, period=period, offset=draw.pick(0, mean, 7 * period))
    if draw.seed >= CALLERS and _sometimes(draw, 0.4):
        bursts = pq.Periodic(period=flows * jobs / rate, flows=flows, burst=jobs)
        return draw.pick(bursts, pq.Renewal(gaps=_law(draw, 1 / rate)))
    return draw.pick(poisson, poisson, poisson, periodic, usual, draw.pick(*odd), draw.pick(*odd))


def _trace(draw: Draw, rate: float, mean: float, key: str) -> pq.Trace:
    jobs, copies = draw.pick(2, 3, 50, 2000, 2000), draw.pick(1, 1, 2, 30, 3000)
    times, amounts = synthetic(draw.pick(*KINDS), draw.rng, jobs)
    times[-1] += 1
    amounts[-1] *= draw.pick(1, 1, 1e4)
    amounts[0] *= draw.pick(1, 0)
    times *= copies * (jobs - 1) / rate / times[-1]
    return pq.Trace(times=times, copies=copies, **{key: amounts * mean / amounts.mean()})


def _traffic(draw: Draw, arrivals: object, law: object, key: str) -> dict[str, object]:
    """The keys of a source or a flow with this traffic, or with a trace of its load."""
    if draw.seed < TRACES or not arrivals.rate or _sometimes(draw, 0.7):
        return {"arrivals": arrivals, key: law}
    amounts = "sizes" if key == "size" else "durations"
    return {"trace": _trace(draw, arrivals.rate, law.mean, amounts)}


def _sources(draw: Draw, arrivals: object, law: object, key: str) -> dict[str, object]:
    """Those of a class, which may have several sources with that load."""
    if draw.seed < TRACES or not arrivals.rate or _sometimes(draw, 0.6):
        return _traffic(draw, arrivals, law, key)
    sources, scale = [], 1000 if key == "size" else 1
    for share in draw.rng.dirichlet(np.ones(draw.pick(2, 2, 3, 9))):
        own = _law(draw, law.mean * draw.between(0.03, 30))
        share *= draw.between(1e-13, 1e-3) if _sometimes(draw, 0.15) else 1
        process = _arrivals(draw, share * arrivals.rate * law.mean / own.mean, own.mean / scale)
        sources.append(pq.Source(**_traffic(draw, process, own, key)))
    return {"source" if key == "size" else "sources": sources}


def _buffer(draw: Draw, mean: float) -> pq.Buffer:
    room = draw.between(1, draw.pick(10, 100, 100, 1e12))
    if draw.seed >= CALLERS and _sometimes(draw, 0.3):
        return pq.Buffer(jobs=0)
    return draw.pick(pq.Buffer(jobs=round(room)), pq.Buffer(work=room * mean))


def _scheduler(draw: Draw, names: list[str], unit: float) -> object:
    widest = draw.pick(5, 5, 1e6)
    shares = {name: round(draw.between(1, widest)) for name in names[draw.pick(0, 0, -2, -1) :]}
    quantum = unit * draw.between(1e-3, 10)
    quanta = {name: share * quantum for name, share in shares.items()}
    weighted = pq.DRR(quanta=quanta), pq.WFQ(weights=shares), pq.WRR(weights=shares)
    return draw.pick(None, None, pq.PreemptivePriority(), *weighted)


def _port(draw: Draw, unit: float, spare: float, lossy: bool) -> pq.Model:
    """One class is "a", and has a buffer if ``lossy``."""
    names = [str(name) for name in draw.rng.permutation(list("abcdefgh")[: draw.pick(1, 2, 3, 8)])]
    overloaded, scheduler = _sometimes(draw, 0.15), _scheduler(draw, names, unit)
    servers = ring = 0
    if not isinstance(scheduler, pq.PreemptivePriority):
        servers = _sometimes(draw, 0.25) and draw.pick(2, 2, 3, 8, 64, 4096)
        ring = not servers and _sometimes(draw, 0.2) and draw.pick(1, 4, 256, 65_536)
    usual = draw.pick(draw.rng.uniform(0.1, 0.9), draw.between(1e-6, 0.1), 0.999, 0.5)
    load, classes = draw.between(1, 20) if overloaded else usual * spare, []
    for name, share in zip(names, draw.rng.dirichlet(np.ones(len(names))), strict=True):
        law = _law(draw, unit * draw.between(0.3, draw.pick(3, 3, 1e4)))
        seldom = draw.between(1e-13, 1e-3) if _sometimes(draw, 0.15) else 1
        arrivals = _arrivals(draw, seldom * share * load * (servers or 1) / law.mean, law.mean)
        limited = (lossy and name == "a") or _sometimes(draw, 0.9 if overloaded else 0.25)
        patience = None
        if draw.seed >= CALLERS and _sometimes(draw, 0.4):
            patience = _law(draw, law.mean * draw.between(1e-3, draw.pick(10, 1e9)))
            limited = limited and _sometimes(draw, 0.3)
        arrivals = pq.Poisson(rate=0) if _sometimes(draw, 0.04) else arrivals
        classes.append(
            pq.JobClass(
                name,
                **_sources(draw, arrivals, law, "service"),
                buffer=_buffer(draw, law.mean) if limited else None,
                patience=patience,
            )
        )
    model = pq.Model(classes, scheduler, servers=servers or 1, tx_ring=int(ring))
    if draw.seed >= TIMED:
        limited = _sometimes(draw, 0.3)
        return _timed(draw, _limited(draw, model, lossy) if limited else model, limited)
    return _limited(draw, model, lossy) if draw.seed >= LIMITS else model


def _bucket(draw: Draw, kind: type, load: float, mean: float) -> object:
    rate = max(load, 1e-9) * draw.pick(draw.between(1.01, 3), draw.between(0.01, 1e4), 1.001)
    switch = {kind._switch: _sometimes(draw, 0.7)}
    return kind(rate=rate, burst=mean * draw.between(1, draw.pick(10, 100, 1e9)), **switch)


def _limited(draw: Draw, model: pq.Model, lossy: bool) -> pq.Model:
    """With buckets, WRED and a shared memory."""
    classes, port = [], {}
    if _sometimes(draw, 0.3):
        port["memory"] = pq.Memory(size=f"{round(draw.between(2, draw.pick(100, 1e9)))} jobs")
    for each in model.classes:
        kinds = [kind for kind in (pq.Shaper, pq.Policer, pq.Guarantee) if _sometimes(draw, 0.25)]
        parts = {k._key(): _bucket(draw, k, each.load, each.service.mean) for k in kinds}
        if _sometimes(draw, 0.25):
            least, weight = draw.between(1, draw.pick(30, 1e9)), draw.between(1e-4, 1)
            least, most = least * draw.pick(0, 1, 1), least * draw.pick(1, 2, 1000)
            chance, weight = draw.pick(0, 0.1, 1, 1e-9), draw.pick(1, weight)
            parts["wred"] = pq.WRED(
                min=f"{least} jobs", max=f"{most} jobs", probability=chance, weight=weight
            )
        if port and _sometimes(draw, 0.7):
            reserved = draw.pick(None, "3 jobs")
            parts["buffer"] = pq.Buffer(alpha=draw.between(0.01, 100), reserved=reserved)
        elif lossy and parts.keys() & {"policer", "wred"} and _sometimes(draw, 0.5):
            parts["buffer"] = None
        classes.append(dataclasses.replace(each, patience=None, **parts))
    if _sometimes(draw, 0.4):
        largest = max(each.service.mean for each in classes)
        port["shaper"] = _bucket(draw, pq.Shaper, model.load, largest)
    scheduler = model.scheduler
    if isinstance(scheduler, pq.DRR):
        scheduler = dataclasses.replace(scheduler, debt=_sometimes(draw, 0.5))
    elif isinstance(scheduler, pq.PreemptivePriority):
        scheduler = None
    return pq.Model(classes, scheduler, tx_ring=model.tx_ring, **port)


def _timed(draw: Draw, model: pq.Model, limited: bool) -> pq.Model:
    """With credit shapers, gates, and on a link express classes."""
    classes, port = [], {}
    for each in model.classes:
        slope = max(each.load, 1e-9) * draw.pick(
            draw.between(1.01, 5), draw.between(0.01, 99), 1.001
        )
        credit = (
            {"shaper": pq.Shaper(idle_slope=f"{100 * slope}%")} if _sometimes(draw, 0.3) else {}
        )
        classes.append(dataclasses.replace(each, patience=None, guarantee=None, **credit))
    names, longest = [c.name for c in classes], max(c.service.mean for c in classes)
    if _sometimes(draw, 0.7):
        unit = 2.0 ** math.ceil(math.log2(longest * draw.pick(1, 3, 10, 30, 1e6)))
        port["gates"] = [
            pq.Gate(unit * draw.pick(1, 1, 2, 1e-6), [n for n in names if _sometimes(draw, 0.75)])
            for _ in range(draw.pick(1, 2, 2, 3, 40))
        ]
    if model.link and _sometimes(draw, 0.6):
        port["express"] = draw.pick(names[:1], names[-1:], names)
    if not limited or _sometimes(draw, 0.8):
        port |= {"servers": 1, "tx_ring": 0, "shaper": None}
        port |= (
            {"scheduler": None}
            if isinstance(model.scheduler, pq.PreemptivePriority | pq.WFQ)
            else {}
        )
    return dataclasses.replace(model, classes=classes, **port)


def _link(draw: Draw, spare: float, lossy: bool) -> pq.Model:
    """At 8 Gbit/s, 1000 bytes take a microsecond."""
    classes = []
    for name in draw.pick("ab", "ba", "bac"):
        size = draw.pick(pq.IMIX, _law(draw, 1000))
        arrivals = _arrivals(draw, spare * draw.between(10, 300) / size.mean, 1.0)
        classes.append({"name": name, **_sources(draw, arrivals, size, "size")})
        if (lossy and name == "a") or _sometimes(draw, 0.25):
            classes[-1]["buffer"] = f"{round(draw.between(2, 1e5))} kB"
    drr = pq.DRR(quanta={"a": 1500, "b": 300}, charge=draw.pick("wire", "size", "size + 4 B"))
    scheduler = draw.pick(None, drr)
    model = pq.Model.from_link(
        "8 Gbit/s", classes, scheduler=scheduler, overhead="20 B", min_frame="64 B"
    )
    return _timed(draw, model, False) if draw.seed >= TIMED else model


def _subject(draw: Draw, kind: str, unit: float, lossy: bool) -> pq.Model | pq.Path:
    if kind == "port":
        return _port(draw, unit, 1.0, lossy)
    if kind == "long links":
        return _long_path(draw, lossy)
    if kind == "link":
        return _link(draw, 1.0, lossy)
    load, count, links = draw.between(1e-4, 0.4), draw.pick(1, 2, 3, 5), kind == "links"
    law = _law(draw, 1000 if links else unit)
    arrivals = _arrivals(draw, load / law.mean * (1000 if links else 1), unit)
    flow = pq.Flow("a", **_traffic(draw, arrivals, law, "size" if links else "service"))
    hop = partial(_link, draw) if links else partial(_port, draw, unit)
    hops = [_valid(partial(hop, 1 - load, lossy and i == count - 1)) for i in range(count)]
    hops = [pq.Hop(model, draw.pick(0, unit)) for model in hops]
    return pq.Path(flow, (hops * 32)[:32] if _sometimes(draw, 0.05) else hops)


def _long_path(draw: Draw, lossy: bool) -> pq.Path:
    """Its hops' traffic is bounded as its own is, or else their rivals wait below it."""
    flows, size = draw.pick(1, 3, 200), draw.pick(pq.IMIX, pq.Deterministic(value=1000))
    period = flows * 2.0 ** round(math.log2(draw.between(8, 1e4)))
    flow = pq.Flow("a", arrivals=pq.Periodic(period=period, flows=flows), size=size)

    def hop() -> pq.Model:
        even = pq.Periodic(period=period * draw.pick(1, 4, math.pi), flows=flows)
        classes = [{"name": name, "arrivals": even, "size": pq.IMIX} for name in "ba"]
        classes = classes[draw.pick(0, 1) :]
        classes[-1] |= {"buffer": f"{round(draw.between(2, 1e4))} kB"} if lossy else {}
        classes.append({"name": "c", "arrivals": _arrivals(draw, 0.5, 1.0), "size": pq.IMIX})
        scheduler = draw.pick(None, None, pq.DRR(quanta={"a": 1500, "c": 300}))
        model = pq.Model.from_link(f"{draw.pick(8, 8, 25)} Gbit/s", classes, scheduler=scheduler)
        model = _limited(draw, model, False) if _sometimes(draw, 0.2) else model
        return _timed(draw, model, False) if _sometimes(draw, 0.3) else model

    hops = [pq.Hop(_valid(hop)) for _ in range(draw.pick(1, 2, 5))]
    return pq.Path(flow, (hops * 32)[: draw.pick(8, 16, 32, 32)])


def _valid(make: Callable[[], pq.Model | pq.Path]) -> pq.Model | pq.Path:
    """Draw again until the model is accepted."""
    for _ in range(1000):
        try:
            return make()
        except (pq.ModelError, pq.UnstableModelError):
            continue
    raise AssertionError("the generator makes no valid model")


def call_of(seed: int) -> partial:
    """The call of this seed. Its first argument is the model."""
    draw, name = Draw("sweep", seed), CALLS[seed % len(CALLS)]
    kind = draw.pick("port", "port", "port", "port", "port", "link", "path", "path", "links")
    kind = draw.pick(kind, kind, "link") if seed >= TIMED else kind
    kind = "long links" if seed >= LONG else kind
    unit = 1.0 if "link" in kind else draw.pick(1.0, 1.0, draw.between(1e-9, 1e9))
    lossy = name == "loss_probability" or _sometimes(draw, 0.2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.AccuracyWarning)
        model = _valid(partial(_subject, draw, kind, unit, lossy))
    tail, limit = draw.between(1e-15, 0.3), unit * draw.between(0.1, draw.pick(100, 1e9))
    options = {"rng": seed, "workers": 1, "max_seconds": BUDGET}
    if name == "check":
        slas = [pq.SLA("a", tail=tail, limit=limit, metric=draw.metric)]
        return partial(pq.check, model, slas + [pq.SLA("a", loss=draw.tail)] * lossy, **options)
    options |= {"metric": draw.metric}
    if name == "tail_probability" and seed >= LIMITS and seed % 2:
        return partial(pq.mean, model, "a", **options)
    if name in ("quantile", "explain"):
        return partial(getattr(pq, name), model, "a", tail=tail, **options)
    return partial(
        getattr(pq, name), model, "a", *[limit] * (name != "loss_probability"), **options
    )


def nans(found: object, place: str = "result") -> Iterator[str]:
    """Where a result holds a NaN."""
    if isinstance(found, numbers.Real):
        yield from [place] * math.isnan(found)
    elif isinstance(found, pq.Model | pq.Path):
        return
    elif dataclasses.is_dataclass(found):
        for field in dataclasses.fields(found):
            yield from nans(getattr(found, field.name), f"{place}.{field.name}")
    elif isinstance(found, Mapping | list | tuple | np.ndarray):
        for key, each in found.items() if isinstance(found, Mapping) else enumerate(found):
            yield from nans(each, f"{place}[{key!r}]")


def faults(call: partial) -> list[str]:
    """What is wrong with a call that returns, or raises a ``PqtailError``. Other errors pass."""
    start, result = time.process_time(), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", pq.AccuracyWarning)
        try:
            result = call()
        except pq.PqtailError as error:
            result = error
        spent = time.process_time() - start
        str(result)
    found = [f"NaN in {place}" for place in nans(result)]
    found += [f"{w.category.__name__} at {w.filename}:{w.lineno}: {w.message}" for w in caught]
    if spent > call.keywords["max_seconds"] + ALLOWANCE:
        found.append(f"took {spent:.1f} s of CPU")
    return list(dict.fromkeys(found))
