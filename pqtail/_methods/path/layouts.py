"""A path as the core sees it: a source, and hops whose target lane the flow joins."""

import math
from dataclasses import replace

from pqtail._errors import UnsupportedModelError
from pqtail._model import Deterministic, JobClass, Path, scale_law
from pqtail._model.charges import byte_time
from pqtail._model.classes import MAX_CLASSES
from pqtail._model.features import features_of
from pqtail._model.model import Overloaded
from pqtail._model.shortcuts import LEAST_DELAY
from pqtail._model.stability import FULL_LOAD, sure_shares
from pqtail._sampling.layout import LEAST_SPARE, Layout, lane_of
from pqtail._sampling.processes import Traffic
from pqtail._sampling.traffic import Steady, traffic_of


class HopLayout(Layout):
    """Its last lane stands for the flow, in theory. The core draws only sizes from it."""

    flow: int

    def __init__(self, path: Path, index: int, traffic: Traffic) -> None:
        model, merged = path.hops[index].model, path._merged[index]
        try:
            super().__init__(model, model._position(path.flow.job_class), "response")
        except UnsupportedModelError as error:
            raise UnsupportedModelError(f"hop {index + 1}: {error}") from None
        if self.own.patience:
            raise UnsupportedModelError(
                f"hop {index + 1}: no method can follow a flow whose class has patience"
            )
        if len(self.lanes) == MAX_CLASSES:
            raise UnsupportedModelError(
                f"hop {index + 1}: with the flow it has over {MAX_CLASSES} classes of traffic"
            )
        self.flow, sure = len(self.lanes), sure_shares(merged)
        flow = path._at_hops[index]
        self.lanes.append(replace(lane_of(model, flow, flow.service, traffic, 0.0), buffer=None))
        self.sure_shares = [sure[lane.name] / self.servers for lane in self.lanes]
        self.overloaded = merged.load >= FULL_LOAD
        #: A byte's time, if the flow keeps its sizes.
        self.byte = byte_time(model) if path.flow.size else 0.0
        self.padded = model.link.min_frame * self.byte if model.link else 0.0

    @property
    def rivals(self) -> list[int]:
        return [*super().rivals, self.flow]

    @property
    def local(self) -> Layout:
        """As the core has it: the flow's lane has no arrivals of its own."""
        return self.with_traffic(self.flow, Steady(0.0))

    @property
    def queue_load(self) -> float:
        """Of the target's class, with the flow."""
        return self.load([*self.sources(self.target), self.flow])

    @property
    def draining(self) -> float:
        """About the time that it takes to serve the target's full buffer; infinite without one."""
        if not self.own.buffer:
            return math.inf
        lane = max(self.lanes[self.flow], self.own, key=lambda lane: lane.load)
        share = self.servers * max(self.sure_shares[self.target], LEAST_SPARE)
        return self.own.buffer.capacity / lane.room * lane.law.mean / share

    @property
    def busy(self) -> list[int]:
        """The local lanes that have traffic, and can delay the flow."""
        return [i for i in self.relevant if i != self.flow and self.lanes[i].traffic.rate]

    def is_random(self, index: int) -> bool:
        """Whether a lane is, once the periodic phases are drawn and the flow has come."""
        lane = self.lanes[index]
        varied = len(set(lane.law._range)) > 1
        if index == self.flow:
            return varied and not self.byte
        return bool(lane.traffic.rate) and lane.random

    @property
    def random(self) -> bool:
        return any(map(self.is_random, self.relevant))


class PathLayout:
    """The ``metric`` may be ``"loss"``. Equal hops share one layout."""

    def __init__(self, path: Path, metric: str) -> None:
        self.metric, self.traffic = metric, traffic_of(path.flow.arrivals, path.flow._law)
        self.features = features_of(path, 0)
        if self.traffic.copies and not path.flow.size:
            raise UnsupportedModelError(
                "no method can follow a flow whose trace has durations; give it sizes, on links"
            )
        models = [hop.model for hop in path.hops]
        self.hops: list[HopLayout] = []
        for index, model in enumerate(models):
            first = models.index(model)
            self.hops.append(
                self.hops[first] if first < index else HopLayout(path, index, self.traffic)
            )
        #: The hops that can drop a job of the flow, counting from 1. A loss needs no later ones.
        self.lossy = [k for k, hop in enumerate(self.hops, 1) if hop.own.buffer]
        if metric == "loss" and self.lossy:
            del self.hops[self.lossy[-1] :]
        self.distinct = list(dict.fromkeys(self.hops))

        laws = [hop.lanes[hop.flow].law for hop in self.hops]
        self.response = metric == "response"
        #: By hop, the flow's shortest service; and the shortest delay of all.
        self.leasts = [law._range[0] * self.response for law in laws]
        self.least = math.fsum([*self.leasts, *(hop.delay * self.response for hop in path.hops)])
        self.unit = max(law.mean for law in laws)
        #: By hop, a packet's bare time over that on the slowest link, which the source draws.
        slowest = max(hop.byte for hop in self.hops)
        self.scales = [hop.byte / (slowest or 1.0) for hop in self.hops]
        base = (
            scale_law(path.flow.size, slowest) if path.flow.size else Deterministic(value=self.unit)
        )
        sent = JobClass(path.flow.job_class, arrivals=path.flow.arrivals, service=base)
        self.source = Layout(Overloaded([sent]), 0, "response")

    def gain(self, index: int) -> float:
        """What a packet's base adds to a delay from this hop on; or can, to a later job's wait."""
        return math.fsum(self.scales[index:]) if self.response else max(self.scales[index:])

    @property
    def certain(self) -> bool:
        """Whether every job has the least delay, as it meets nobody."""
        # A pool or a buffer lets a lone flow be stable though its jobs overlap.
        lone = self.traffic.flows == self.traffic.burst == 1 and self.unit <= self.traffic.period
        laws = (hop.lanes[hop.flow].law for hop in self.distinct)
        fixed = all(len(set(law._range)) == 1 for law in laws)
        alone = (lone and fixed) if self.traffic.rate else (fixed or not self.response)
        return (
            alone and LEAST_DELAY.serves(self.features) and not any(h.busy for h in self.distinct)
        )

    @property
    def can_tag(self) -> bool:
        """Whether a typical job sees only others like it before it, and none overtakes it."""
        traffic = self.traffic
        typical = (bool(traffic.flows) and traffic.burst == 1) or isinstance(traffic, Steady)
        typical &= not any(hop.traced for hop in self.distinct)  # Their clumps need a span.
        return typical and all(hop.servers == 1 for hop in self.hops[:-1])
