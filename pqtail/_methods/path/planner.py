"""Plans for a path: regimes and times from theory, and windows from what earlier runs have seen."""

import math
from dataclasses import replace

import numpy as np

from pqtail._methods.path.layouts import HopLayout, PathLayout
from pqtail._methods.path.plan import Route, Station
from pqtail._methods.path.regimes import BASE, Climb, PathRegimes
from pqtail._methods.path.scores import ScoreTails, even_folds
from pqtail._methods.splitting.clumps import ClumpGrid, lead_time
from pqtail._methods.splitting.sizes import giant_tail
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array, Replicas
from pqtail._sampling.traffic import Clocked, Steady

#: The floors, as shares of one over a score's tail: job by job, this over the tail's factors of e;
#: and hop by hop, within a hop and between two, where a copy must pay for a whole warm-up.
_FLOOR, _WITHIN, _BETWEEN = 1.2, 0.1, 0.4
#: Untilted shoots play roulette at this many times the floor; between two hops, at the second.
_SLACK, _SLACK_BETWEEN = 3.0, 2.0
#: The scores' bins reach this many times the level.
_TOP_SCORE = 2.0
#: The span that counts is so many times the lead, and no shorter than all that comes before it.
_SPAN = 3.0
#: Without copies, it is so many times what comes before it.
_PLAIN_SPAN = 10.0
#: A flow is followed hop by hop if it sends fewer jobs than this in one long delay.
_SPARSE = 1.0
#: A queue settles only after the flow's queues before it have. Each adds this share of its memory,
#: times the flow's share of its load.
_IN_TURN = 0.5
#: Arrivals matter for so many levels after the last job that counts.
_BEYOND = 10.0
#: The kinds of clump at a hop, each of which costs time whenever it begins.
_HOP_KINDS = 40
#: Hop by hop, about so many hops have a clump, until runs have shown which help. Job by job, one.
_CLUMPED_HOPS = 3
#: Copies may cost so many times the trunk's events, and so many events more. Then they are merged.
_ALLOWANCE, _BUDGET = 300.0, 5e6
#: The share of the replicas of a loss that ignore which hops were found to drop.
_DEFENSIVE = 0.3
#: Regimes serve levels this near to their own, and tails whose logs are this near.
_NEARBY, _LIKE_FOLDS = 1.2, 1.3
#: They are never aimed below this share of the flow's longest mean service.
_LEAST_REACH = 0.25


class PathPlanner:
    """A level is a delay beyond the least possible; for a loss, a share of a buffer."""

    def __init__(self, layout: PathLayout) -> None:
        self.layout, self.loss = layout, layout.metric == "loss"
        self.scores = ScoreTails(2 * (2 * len(layout.hops) + 1))
        self.regimes: PathRegimes | None = None
        self._by_hop: bool | None = None
        self._grids: list[ClumpGrid] = []
        self._leads: list[float] = []
        self._dropping = np.zeros(len(layout.hops) + 1)

    def log_bound(self, level: float) -> float:
        """About log P(delay > level): by the likeliest climb at any one hop, or a giant job."""
        return max(self.log_bound_at(hop, level) for hop in self.layout.distinct)

    def log_bound_at(self, hop: HopLayout, level: float) -> float:
        climb = Climb.of(hop, level, math.inf)
        giants = max(giant_tail(climb.layout, climb.sizes, level), 1e-300)
        folds = climb.tilt.decay * level
        if not self.loss:  # A buffer cuts a climb short.
            folds = max(folds, (level / hop.draining) ** 2)
        if hop.overloaded:  # Drops leave the flow more of the server than theory knows of.
            folds = max(folds, level / hop.settling.warm_up)
        return min(float(np.logaddexp(-folds, math.log(giants))), 0.0)

    def plan(self, level: float, tail: float) -> Route:
        """For the delays around ``level``, whose probability is about ``tail``."""
        layout, folds = self.layout, 2 - math.log(tail)
        reach = max(self.age(level), _LEAST_REACH * layout.unit)
        if self._by_hop is None:
            self._by_hop = layout.can_tag and self._suits_tagging(reach)
        if not self._serves(reach, folds):
            self._prepare(reach, folds)
        by_hop, lead = self._by_hop, self._lead()
        start = max(lead, max(hop.settling.warm_up for hop in layout.distinct) + self._in_turn())
        end = start if by_hop else start + max(_SPAN * lead, start)
        top_score = _TOP_SCORE * (level if self.loss else reach)
        top_score += layout.gain(0) * layout.source.own.law.mean * (not self.loss)
        floors, ceilings, top = self._windows(top_score, tail)
        return Route(
            stations=self._stations(start, end, _BEYOND * reach),
            by_hop=by_hop,
            loss=self.loss,
            response=layout.response,
            settled=start - lead,
            counts_from=start,
            counts_until=end,
            beyond=_BEYOND * reach,
            due=1.0 if by_hop else layout.traffic.rate * (end - start),
            least=layout.least,
            virtual=self._virtual(),
            lossy_shares=self._lossy_shares(),
            level=layout.least + level,
            floors=floors,
            ceilings=ceilings,
            top_score=top_score,
            base=BASE,
            top=top,
            allowance=_ALLOWANCE,
            budget=_BUDGET,
        )

    def plain(self, level: float, tail: float) -> Route:
        """Job by job, with true phases and no copies."""
        plan = self.plan(level, tail)
        start = plan.counts_from
        end, stations = (1 + _PLAIN_SPAN) * start, []
        for station in plan.stations:
            none = np.zeros((1, len(station.weighings), 4))
            replicas = Replicas(0.0, start, end, end + plan.beyond, np.ones(1), none, start, end)
            stations.append(replace(station, cycles=replace(station.cycles, replicas=replicas)))
        return replace(
            plan,
            stations=tuple(stations),
            by_hop=False,
            settled=math.inf,
            counts_until=end,
            due=self.layout.traffic.rate * (end - start),
        )

    def learn(self, plan: Route, extras: dict[str, Array], cycles: int) -> None:
        """Take in what a run of the latest plan kept."""
        self.scores.learn(plan, extras, cycles)
        for k, grid in enumerate(self._grids):
            grid.learn(extras[f"credits {k}"])
        if extras["hops"].sum() > 0:
            self._dropping = normalised(self._dropping + normalised(extras["hops"]))

    def age(self, level: float) -> float:
        """The time that the regimes aim at: for a loss, the longest to serve such a buffer."""
        if not self.loss:
            return level
        return level * max(self.layout.hops[k - 1].draining for k in self.layout.lossy)

    def _suits_tagging(self, reach: float) -> bool:
        """Job by job, one climb serves many jobs; but the hops' periodic phases cannot be aimed.

        That matters unless a delay outlasts their periods, and random traffic can make it.
        """
        hops = self.layout.distinct
        if self.layout.traffic.rate * reach <= _SPARSE:
            return True
        periods = [hop.lanes[i].traffic.period for hop in hops for i in hop.rivals if i != hop.flow]
        if self.loss or not (self.layout.traffic.flows and any(periods)):
            return False
        return max(periods) > reach or not any(h.is_random(i) for h in hops for i in h.rivals)

    def _serves(self, reach: float, folds: float) -> bool:
        if self.regimes is None or not 1 / _NEARBY < reach / self.regimes.level < _NEARBY:
            return False
        return 1 / _LIKE_FOLDS < folds / self.regimes.folds < _LIKE_FOLDS

    def _prepare(self, reach: float, folds: float) -> None:
        layout, by_hop = self.layout, bool(self._by_hop)
        self.regimes = PathRegimes(layout, reach, folds, by_hop)
        leads = {hop: lead_time(hop, reach, folds, layout.heavy) for hop in layout.distinct}
        self._leads = [leads[hop] for hop in layout.hops]
        source, traffic = layout.source, layout.traffic
        if by_hop and traffic.flows:  # The tagged job's flow is given.
            others = (
                Clocked(traffic.period, traffic.flows - 1) if traffic.flows > 1 else Steady(0.0)
            )
            source = source.with_traffic(0, others)
        self._grids = [ClumpGrid(source, reach, folds, max(self._leads), late=not by_hop)]
        grids = {
            hop: ClumpGrid(hop.local, reach, folds, lead, late=False, most_kinds=_HOP_KINDS)
            for hop, lead in leads.items()
        }
        self._grids += [grids[hop].copy() for hop in layout.hops]

    def _in_turn(self) -> float:
        return _IN_TURN * sum(
            hop.settling.memory * hop.lanes[hop.flow].load / (hop.load(hop.rivals) or 1.0)
            for hop in self.layout.hops[:-1]
        )

    def _lead(self) -> float:
        return max(self._leads) + self._in_turn()

    def _stations(self, start: float, end: float, beyond: float) -> tuple[Station, ...]:
        assert self.regimes
        layout, stations = self.layout, []
        clumped = sum(grid.kinds > 1 for grid in self._grids[1:])
        among = max(clumped / (_CLUMPED_HOPS if self._by_hop else 1), 1.0)
        for k, (station, grid) in enumerate(zip(self.regimes.stations, self._grids, strict=True)):
            replicas = grid.spanning(0.0, start, end, among if k else 1.0)
            if self._by_hop:
                replicas = replace(replicas, first_end=end, last_end=end)
            replicas = replace(replicas, horizon=replicas.horizon + beyond)
            stations.append(replace(station, cycles=replace(station.cycles, replicas=replicas)))
        for k, hop in enumerate(layout.hops):
            room_rate, flow_rate = _room_rates(hop)
            stations[k + 1] = replace(
                stations[k + 1],
                scale=layout.scales[k],
                gain=layout.gain(k),
                least=layout.leasts[k],
                room_rate=room_rate,
                flow_rate=flow_rate,
            )
        return tuple(stations)

    def _virtual(self) -> tuple[float, float]:
        """The flow's service at the hop that it fills most, at the rate that is left for it."""
        layout = self.layout
        slowness = [
            1 / hop.servers / hop.spare([i for i in hop.rivals if i != hop.flow])
            for hop in layout.hops
        ]
        means = [hop.lanes[hop.flow].law.mean for hop in layout.hops]
        k = int(np.argmax(np.multiply(slowness, means)))
        fixed = max(means[k] - layout.scales[k] * layout.source.own.law.mean, 0.0)
        return slowness[k] * layout.scales[k], slowness[k] * fixed

    def _lossy_shares(self) -> Array:
        shares = np.zeros(self._dropping.size)
        if not self.loss:
            shares[-1] = 1
            return shares
        shares[self.layout.lossy] = _DEFENSIVE / len(self.layout.lossy)
        return normalised(shares + (1 - _DEFENSIVE) * self._dropping)

    def _windows(self, top_score: float, tail: float) -> tuple[Array, Array, float]:
        """The floors, the ceilings of untilted shoots, and that of tilted ones."""
        folds, known = self.scores.rarities(top_score, tail)
        shares, slacks = (
            np.full(len(folds), _FLOOR / (2 - math.log(tail))),
            np.full(len(folds), _SLACK),
        )
        if self._by_hop:
            between = np.arange(len(folds)) // 2 % 2 == 1
            shares = np.where(between, _BETWEEN, _WITHIN)
            slacks = np.where(between, _SLACK_BETWEEN, _SLACK)
        ceilings = (shares * slacks)[:, None] * np.where(known, np.exp(folds), 1 / tail)
        if self.layout.heavy and not self.loss:
            # Such a tail is made by one job, and not by growing older.
            folds = np.minimum(folds, even_folds(top_score, top_score / _TOP_SCORE, tail))
        return shares[:, None] * np.exp(folds), ceilings, float((shares * slacks).max()) / tail


def _room_rates(hop: HopLayout) -> tuple[float, float]:
    """The shares of the buffer that the target's lane, and the flow alone, bring in unit time."""
    if not hop.own.buffer:
        return 0.0, 0.0
    own, flow = (hop.lanes[i].traffic.rate * hop.lanes[i].room for i in (hop.target, hop.flow))
    return (own + flow) / hop.own.buffer.capacity, flow / hop.own.buffer.capacity
