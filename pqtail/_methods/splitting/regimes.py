"""The sampling laws of the shoots on a single model, for one level."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pqtail._methods.inputs import Inputs, Kind, Seldom, calmed
from pqtail._methods.splitting.fluid import Fluid, Tilt
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.sizes import Sizes, capped, lane_sizes
from pqtail._methods.splitting.stations import Recipe, Sketch, chosen, gentle, station_of
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array, Sampler
from pqtail._sampling.processes import Inflow, Traffic

#: A level may lie beyond any possible delay, so no tilt aims at more than so many times the folds.
_MOST_WORTH = 1.2
#: Where jobs give up, regimes go by those that would stay for these shares of the level.
_STAYS = (0.45, 0.8)


class Regimes:
    """For a delay of ``level``, whose probability is about ``tail``."""

    def __init__(self, layout: Layout, level: float, tail: float) -> None:
        layout = capped(layout, level)
        self.layout, self.level, self.tail, self.folds = layout, level, tail, 2 - math.log(tail)
        self.sizes = lane_sizes(layout, level)
        self.inputs = self._inputs()
        self._sampler, self._inflow = cache(Sizes.sampler), cache(self._make_inflow)
        self.stride = self._stride()
        self.recipes = chosen(self._all_recipes())

    def _all_recipes(self) -> list[Recipe]:
        fluid = self._fluid = Fluid(self.layout, self.sizes, self.level)
        recipes = self._recipes(fluid, fluid.likeliest())
        if (calm := calmed(self.layout, self.inputs)) and calm.own.traffic.rate:
            recipes[1:1] = self._ordinary(calm)
        return recipes

    def sketch(self) -> Sketch:
        layout, lanes = self.layout, range(len(self.sizes))
        untilted = [self._size(lane, 0.0) for lane in lanes]
        station = station_of(layout, untilted, self.recipes, self.stride, layout.event_rate)
        pace = self.stride * self.folds / (layout.event_rate * self.level)
        sketch = Sketch(
            layout,
            replace(station, crowding=self._crowding()),
            self.recipes,
            self.inputs,
            [sizes.cap for sizes in self.sizes],
            min(pace * min(2 * layout.spare(layout.rivals) / layout.speed, 1.0), 1.0),
            TUNING.onset,
        )
        if layout.loss_level and layout.own.buffer and not layout.own.buffer.by_work:
            sketch.untimed = tuple(layout.sources(layout.target))
        if layout.servers == 1:
            sketch.control(self.tail, sketch.meeting_rate * self.level)
        return sketch

    def _inputs(self) -> list[Seldom]:
        laws = {lane: (1.0, self.sizes[lane].pieces) for lane in self.layout.relevant}
        return Inputs(self.layout, self.level, self.tail).of(laws)

    def _crowding(self) -> tuple[Array, ...]:
        """By lane and common phase, its share of the most work that the phases can offer."""
        lanes, parts = self.layout.lanes, []
        for i, lane in enumerate(lanes):
            loads = lane.traffic.phase_rates * lane.law.mean * (i in self.layout.rivals)
            rare = [
                int(e.low) for e in self.inputs if e.rare and (e.lane, e.kind) == (i, Kind.PHASE)
            ]
            loads[rare] = loads.min()
            parts.append(loads - loads.min())
        if sum(part.any() for part in parts) < 2 or not TUNING.crowd_floor:
            return ()
        return tuple(part / sum(each.max() for each in parts) for part in parts)

    def _size(self, lane: int, theta: float) -> Sampler:
        return self._sampler(self.sizes[lane], theta)

    def _stride(self) -> int:
        events = TUNING.stride_folds * self.layout.event_rate * self.level / self.folds
        return round(min(max(events, len(self.layout.lanes) / 3, 1), TUNING.most_stride))

    def _recipes(self, fluid: Fluid, usual: Tilt | None) -> list[Recipe]:
        recipes = self._climbers(fluid, usual or Tilt(1 / self.level, {}, {}))
        if patient := self._patient(fluid):
            recipes = [*patient, *recipes[: len(recipes) * bool(usual)]]
        if self.layout.tx_ring or self.layout.own.buffer:
            return self._limited(Limits(fluid, self.level), usual, recipes)
        return recipes

    def _patient(self, fluid: Fluid) -> list[Recipe]:
        """Only the jobs that stay fill a queue, and ever fewer do as its wait grows."""
        layout, recipes = self.layout, []
        patient = {i: q for i in layout.rivals if (q := layout.lanes[i]).patience}
        for share in _STAYS * bool(patient):
            growths = {
                i: partial(_thinned, q.traffic, q.patience.chance(share * self.level))
                for i, q in patient.items()
                if q.patience
            }
            tilt = fluid.likeliest(growths)
            if tilt and tilt.decay * self.level * (1 - share) < _MOST_WORTH * self.folds:
                log_zs = {
                    i: q.traffic.log_z_for(float(growths[i](np.array([tilt.log_zs[i]]))[0]))
                    for i, q in patient.items()
                }
                tilt = replace(tilt, log_zs=tilt.log_zs | log_zs)
                tilt = self._with_arrivals(tilt, fluid.own.log_z_for(tilt.decay))
                recipes.append(self._recipe(f"patient {share}", tilt, 1.0))
        return recipes

    def _ordinary(self, calm: Layout) -> list[Recipe]:
        """The likeliest tilt, if no rare class or phase had a part in it."""
        fluid = Fluid(calm, self.sizes, self.level)
        if tilt := fluid.likeliest():
            tilt = self._with_arrivals(tilt, fluid.own.log_z_for(tilt.decay))
        if calm.loss_level:
            tilt = Limits(fluid, self.level).overflow(calm.loss_level)
        elif calm.tx_ring or calm.own.buffer:
            tilt = Limits(fluid, self.level).draining(tilt, _MOST_WORTH * self.folds)
        tilts = {"ordinary": tilt, "ordinary, less steep": self._less_steep(fluid, tilt)}
        return [
            Recipe(name, self._calm_inflows(calm, fluid.spread(each).only(calm)), 1.0)
            for name, each in tilts.items()
            if each
        ]

    def _calm_inflows(self, calm: Layout, tilt: Tilt) -> list[Inflow]:
        inflows = self._inflows(tilt)
        for i, (lane, part) in enumerate(zip(self.layout.lanes, calm.lanes, strict=True)):
            if lane is not part and lane.traffic.phases > 1:
                size, log_z = inflows[i].source.size, tilt.log_zs.get(i, 0.0)
                inflows[i] = lane.traffic.inflow_as(part.traffic, size, gentle(calm, i, log_z))
        return inflows

    def _weaker(self, fluid: Fluid, tilt: Tilt) -> Tilt:
        weaker = tilt.weakened(TUNING.weaker)
        return self._with_arrivals(weaker, fluid.own.log_z_for(weaker.decay))

    def _less_steep(self, fluid: Fluid, tilt: Tilt | None) -> Tilt | None:
        """For a loss, if one arrival gains more than a stride should.

        A single tilted service then brings far more jobs than the buffer holds, and few shoots
        lose only the one or two that most overflows do.
        """
        if not (tilt and self.layout.loss_level):
            return None
        steep = tilt.log_zs.get(self.layout.target, 0.0) > TUNING.stride_folds
        return self._weaker(fluid, tilt) if steep else None

    def _climbers(self, fluid: Fluid, best: Tilt) -> list[Recipe]:
        layout, own = self.layout, fluid.own
        recipes = [self._recipe("fluid", self._with_arrivals(best, own.log_z_for(best.decay)), 1.0)]
        if best.decay * self.level > _MOST_WORTH * self.folds:  # The fluid limit is a poor guide.
            recipes.append(self._recipe("weaker", self._weaker(fluid, best), TUNING.defensive))
        # Over many periods, periodic flows and traces are an even stream.
        traffics = {i: layout.lanes[i].traffic for i in layout.rivals}
        even = {i: traffic for i, traffic in traffics.items() if traffic.flows or traffic.copies}
        streams = {i: partial(np.multiply, traffic.rate) for i, traffic in even.items()}
        tilt = fluid.likeliest(streams) if even else None
        if tilt and tilt.decay * self.level < _MOST_WORTH * self.folds:
            tilt = self._with_arrivals(tilt, own.log_z_for(tilt.decay))
            recipes.insert(1, self._recipe("even flows", tilt, 1.0))
        return recipes

    def _limited(self, limits: Limits, usual: Tilt | None, others: list[Recipe]) -> list[Recipe]:
        """The climbers, with those that a buffer or a transmit ring calls for."""
        layout = self.layout
        if layout.loss_level is not None:
            tilt = limits.overflow(layout.loss_level)
        else:
            tilt = limits.draining(usual, _MOST_WORTH * self.folds)
            if usual and tilt and tilt.price < TUNING.nearby * usual.price and not layout.tx_ring:
                return others
        tilts = {"limited": tilt, "behind others": tilt and limits.behind_others(tilt)}
        tilts["less steep"] = self._less_steep(limits.fluid, tilt)
        added = [self._recipe(name, each, 1.0) for name, each in tilts.items() if each]
        return [*added, *others[: len(others) if usual or not added else 0]]

    def _with_arrivals(self, tilt: Tilt, log_z: float) -> Tilt:
        """With the target's arrivals tilted so that their growth rate is the decay."""
        return replace(tilt, log_zs=tilt.log_zs | {self.layout.target: log_z})

    def _recipe(self, name: str, tilt: Tilt, prior: float) -> Recipe:
        return Recipe(name, self._inflows(self._fluid.spread(tilt)), prior)

    def _inflows(self, tilt: Tilt) -> list[Inflow]:
        return [
            self._inflow(i, tilt.thetas.get(i, 0.0), tilt.log_zs.get(i, 0.0))
            for i in range(len(self.sizes))
        ]

    def _make_inflow(self, lane: int, theta: float, log_z: float) -> Inflow:
        traffic = self.layout.lanes[lane].traffic
        return traffic.inflow(self._size(lane, theta), gentle(self.layout, lane, log_z))


def _thinned(traffic: Traffic, share: float, log_z: Array) -> Array:
    """The growth rate of the jobs that stay."""
    return traffic.growth(np.log1p(share * np.expm1(np.minimum(log_z, 700))))
