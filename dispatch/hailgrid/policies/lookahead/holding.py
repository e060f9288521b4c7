"""The matching of real orders. Every waiting order holds a driver in it, and takes that driver when it is due.

The matching stands from one decision to the next. An order gets new edges only when its old ones may be wrong,
and the matching is then repaired from there.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from hailgrid.candidates import Candidates, Changes
from hailgrid.candidates.kernels import FOR_ORDER, Buckets, insert_sorted, nearest
from hailgrid.kernel import Floats, Ints, Records, grown, kernel, leaf
from hailgrid.matching import SlotMatching
from hailgrid.matching.kernels import NONE, Graph, clear_vertex, link_vertex, repair
from hailgrid.policies.interface import Match
from hailgrid.policies.lookahead.scarcity import tag_bits
from hailgrid.policies.lookahead.waits import RiderWaits, WaitTables
from hailgrid.policies.multi_req.thresholds import Waiting, threshold_s
from hailgrid.rules.book import PlainRules, Rules, named, pickup_seconds
from hailgrid.rules.rows import DriverRow, OrderRow, dtype_of, place_of
from hailgrid.travel.metric import Metric, leg_seconds, leg_seconds_within
from hailgrid.travel.sphere import chord_m

CONSIDERED = 32
"""An order chooses among this many of its nearest drivers."""

CHOICES = 6
"""It has edges to this many of those, the cheapest."""

LEAST_NOTICE_S, NOTICE_S, NOTICE_SHARE = 5.0, 60.0, 0.5
"""An order takes a busy driver only this long before the driver is free: waiting delays nobody, and a better pair may
turn up. The notice grows by that share of the rider's wait so far, and shrinks by that share of the drive."""

OPEN_WORTH = 0.3
"""What each second of that waiting is worth. An order whose risk of being lost costs more takes its driver at once."""


class Hold(Struct):
    """What is known of a waiting order's edges. A driver costs its pickup time, its price and the ride's toll."""

    is_waiting: bool
    placed_at: float
    last_pickup: float
    needs: int
    """The `tag_bits` that it requires."""
    lost_cost_s: float
    patience: int
    """Its row of the `WaitTables`."""
    review_at: float = -np.inf
    """When time alone may make its edges wrong."""
    linked_at: float = -np.inf
    """When it got them."""
    impatient_at: float = np.inf
    """From then on, it does not wait for a busy driver to be nearly free."""
    toll_s: float = 0.0
    """What its ride adds to every driver's price."""
    dearest: float = np.inf
    """A driver that costs more would not get an edge."""
    due_gain: float = np.inf
    """It takes its driver now if their edge gains this much."""
    degree: int = 0


class Outlook(NamedTuple):
    """What drivers and waiting are worth."""

    prices: Floats
    rows: Ints
    """Where `prices` has each driver slot's."""
    coming: Records
    """The phantom drivers that an order might wait for."""
    rate: float
    """How often a driver like each of those arrives, per second."""
    hold_weight: float
    ride_weight: float
    reserves_s: Floats
    """What each driver slot costs beyond its price, to an order that needs no tag."""


class Holdings:
    """The standing matching of a zone's waiting orders."""

    def __init__(self, candidates: Candidates, waits: RiderWaits) -> None:
        self.matching = SlotMatching()
        self.holds = np.zeros(0, dtype_of(Hold))
        self.wake_at = np.inf
        """When time alone may next make an order due."""
        self._candidates, self._waits = candidates, waits

    def reprice(self) -> None:
        """Give every order new edges at the next decision, because the prices have changed."""
        self.holds["review_at"] = -np.inf

    def note(self, changes: Changes) -> None:
        """Take in the orders that came, and take out the orders and drivers that went."""
        candidates = self._candidates
        self.matching.reserve(candidates.slots)
        if len(self.holds) < len(candidates.order_index.rows):
            self.holds = grown(self.holds, len(candidates.order_index.rows))
        self._remove(changes.orders_removed, changes.drivers_removed)
        for slot in changes.orders_added:
            order = candidates.orders[slot]
            terms = candidates.settings.lost_cost_of(order), self._waits.row_for(slot, order)
            needs = tag_bits(tuple(order.requires))
            self.holds[slot] = astuple(Hold(True, order.time, candidates.last_pickup(slot), needs, *terms))

    def take_due(self, now: float, outlook: Outlook, changed: list[int]) -> list[Match]:
        """Repair the matching after these drivers came or moved, and take out the pairs that are due."""
        candidates, matching = self._candidates, self.matching
        search = candidates.plain_rules(now), candidates.driver_index.buckets, candidates.rows
        while True:
            broken, drivers = np.array(matching.broken, np.int64), np.array(changed, np.int64)
            matching.broken.clear()
            due, self.wake_at, missing = _review(
                search, self._waits.tables, outlook, matching.graph, self.holds, drivers, broken
            )
            if missing:
                matching.grow_edges(missing)
            elif self.wake_at > -np.inf:
                break
            else:
                changed = []
        matches = [Match(matching.driver_of(order), (order,)) for order in due.tolist()]
        self._remove(due.tolist(), [match.driver for match in matches])
        return matches

    def _remove(self, orders: list[int], drivers: list[int]) -> None:
        self.matching.remove(orders, drivers)
        if orders:
            self.holds["is_waiting"][orders] = False


@kernel
def _review(
    search: tuple[PlainRules, Buckets, tuple[Records, Records]],
    waits: WaitTables,
    outlook: Outlook,
    graph: Graph,
    holds: Records,
    changed: Ints,
    broken: Ints,
) -> tuple[Ints, float, int]:
    """Link anew the orders whose edges may be wrong, and repair from them and from `broken`.

    Returns what `_find_due` does and, if the edge pool is too small, how many places it lacks.
    """
    plain, buckets, (orders, drivers) = search
    rules, vertices = named(plain), graph.vertices
    for driver in changed:
        for edge in graph.edges[vertices[2 * driver + 1].start :][: vertices[2 * driver + 1].degree]:
            holds[edge.head // 2].review_at = -np.inf
    near, near_s = np.empty(CONSIDERED, np.int64), np.empty(CONSIDERED)
    chosen, costs, better = (
        np.empty(CONSIDERED, np.int64),
        np.empty(CONSIDERED),
        np.empty(len(outlook.coming)),
    )
    roots, count, missing = np.empty(2 * len(holds), np.int64), 0, 0
    for slot, hold in enumerate(holds):
        if not hold.is_waiting:
            continue
        order, is_stale = (
            orders[slot],
            hold.review_at <= rules.now or hold.degree != vertices[2 * slot].degree,
        )
        if not (is_stale or _is_tempted(rules, order, hold, drivers, changed, outlook)):
            continue
        waited_s = max(rules.now - hold.placed_at, 0.0)
        waiting = Waiting(waits.step_s, hold.lost_cost_s, waits.hazards[hold.patience], waits.slope)
        step = int(min(waited_s / waits.step_s, waits.to_wait_s.shape[1] - 1))
        lost_s = hold.lost_cost_s + waits.to_wait_s[hold.patience, step]
        found, edges = nearest(plain, buckets, (orders, drivers), slot, FOR_ORDER, near, near_s), 0
        hold.toll_s = outlook.ride_weight * _toll_s(rules, order, drivers, near[:found])
        for rank in range(found):
            cost = near_s[rank] + _with_toll(
                hold, drivers[near[rank]], outlook.prices[outlook.rows[near[rank]]]
            )
            if cost < lost_s:
                if not hold.needs:  # A reserve steers an order to another car, but never loses it.
                    cost += min(outlook.reserves_s[near[rank]], (lost_s - cost) / 2)
                edges = insert_sorted(chosen, costs, edges, near[rank], cost)
        edges = min(edges, CHOICES)
        hold.dearest = costs[edges - 1] if edges == CHOICES else lost_s
        urgent_at = hold.last_pickup - 1.0 - near_s[0] if edges else np.inf
        types = 0
        if edges and rules.now < urgent_at:
            types = _better_types(rules.metric, outlook.coming, order, hold.needs, costs[edges - 1], better)
        risky_s = threshold_s(waiting, costs[0], waiting.slope[0] + OPEN_WORTH) if edges else np.inf
        hold.linked_at, hold.impatient_at = rules.now, min(hold.placed_at + risky_s, urgent_at)
        lost_s = _weigh(waiting, outlook, hold, waited_s, lost_s, costs[:edges], better[:types])
        if urgent_at > rules.now:
            hold.review_at = min(hold.review_at, urgent_at)
        roots[count], roots[count + 1] = 2 * slot, clear_vertex(graph, 2 * slot)
        count += 1 + (roots[count + 1] != NONE)
        missing = link_vertex(graph, 2 * slot, lost_s, chosen[:edges], costs[:edges])
        hold.degree = NONE if missing else vertices[2 * slot].degree
        if missing:
            break
    repair(graph, broken)
    repair(graph, roots[:count])
    count, wake_at = _find_due(rules, (orders, drivers), vertices, holds, roots)
    return roots[:count], wake_at, missing


@leaf
def _find_due(
    rules: Rules, rows: tuple[Records, Records], vertices: Records, holds: Records, due: Ints
) -> tuple[int, float]:
    """Fill `due` with the orders that take their drivers now. Returns their number, and when to look again.

    No order takes a driver on old times. If one would, it is marked for new edges, and the time is minus infinity.
    """
    count, wake_at = 0, np.inf
    for slot, hold in enumerate(holds):
        if not hold.is_waiting:
            continue
        own, due_at = vertices[2 * slot], np.inf
        if own.mate != NONE and own.matched_gain >= hold.due_gain:
            due_at = _notice_at(rules, rows[0][slot], rows[1][own.mate // 2], hold)
        if due_at > rules.now:
            wake_at = min(wake_at, due_at, hold.review_at)
        elif hold.linked_at < rules.now:
            wake_at = hold.review_at = -np.inf
        else:
            due[count] = slot
            count += 1
    return count, wake_at


@leaf
def _notice_at(rules: Rules, order: OrderRow, driver: DriverRow, hold: Hold) -> float:
    """When an order takes the driver that it has settled on."""
    if not driver.stop_count:
        return -np.inf
    drive_s = leg_seconds(rules.metric, place_of(driver.place), place_of(order.pickup))
    notice_at = (driver.free_at - NOTICE_S + NOTICE_SHARE * (hold.placed_at + drive_s)) / (1 + NOTICE_SHARE)
    return min(notice_at, driver.free_at - LEAST_NOTICE_S, hold.impatient_at)


@leaf
def _toll_s(rules: Rules, order: OrderRow, drivers: Records, near: Ints) -> float:
    """How long a ride keeps a car, times the chance that two of the drivers near it are both busy.

    A price tells only what a car is worth within the horizon. Where all are busy, other riders wait out the whole ride.
    """
    busy = 0
    for slot in near:
        busy += drivers[slot].stop_count > 0
    return (busy / max(len(near), 1)) ** 2 * (rules.pickup_stop_s + order.ride_s + rules.dropoff_stop_s)


@leaf
def _with_toll(hold: Hold, driver: DriverRow, price: float) -> float:
    """A driver's price to one order. No toll keeps a car idle beside a rider."""
    return (
        price + hold.toll_s if driver.stop_count else max(price, min(price + hold.toll_s, hold.lost_cost_s))
    )


@leaf
def _is_tempted(
    rules: Rules,
    order: OrderRow,
    hold: Hold,
    drivers: Records,
    changed: Ints,
    outlook: Outlook,
) -> bool:
    """Whether one of the changed drivers is cheap enough to get an edge."""
    for slot in changed:
        within_s = hold.dearest - _with_toll(hold, drivers[slot], outlook.prices[outlook.rows[slot]])
        if (
            chord_m(place_of(drivers[slot].place), place_of(order.pickup))
            <= within_s * rules.metric.top_speed_mps
            and pickup_seconds(rules, order, drivers[slot], within_s) < within_s
        ):
            return True
    return False


@leaf
def _weigh(
    waiting: Waiting,
    outlook: Outlook,
    hold: Hold,
    waited_s: float,
    lost_s: float,
    costs: Floats,
    better: Floats,
) -> float:
    """Find which of its drivers an order should take now, by Theorem 1, and return its cost of holding none.

    `costs` rise, and `better` are those of the coming drivers. An order that would rather wait may yet do better
    than any driver that it holds. So from the first such driver on, a rise in cost counts only in part.
    """
    due, wait_s = 0, np.inf
    while due < len(costs):
        saving = 0.0
        for cost in better:
            saving += outlook.rate * max(costs[due] - cost, 0.0)
        wait_s = threshold_s(waiting, costs[due], saving)
        if waited_s < wait_s:
            break
        due += 1
    if due < len(costs):
        lost_s = costs[due] + outlook.hold_weight * (lost_s - costs[due])
        for rank in range(due + 1, len(costs)):
            costs[rank] = costs[due] + outlook.hold_weight * (costs[rank] - costs[due])
    hold.review_at = hold.placed_at + wait_s if due < len(costs) else np.inf
    hold.due_gain = lost_s - costs[due - 1] if due else np.inf
    return lost_s


@leaf
def _better_types(
    metric: Metric, coming: Records, order: OrderRow, needs: int, limit: float, better: Floats
) -> int:
    """Fill `better` with the costs of the coming drivers that are under `limit`, and return their number."""
    count, pickup = 0, place_of(order.pickup)
    for driver in coming:
        reach_m, place = (limit - driver.price) * metric.top_speed_mps, place_of(driver.place)
        square_m = (place[0] - pickup[0]) ** 2 + (place[1] - pickup[1]) ** 2 + (place[2] - pickup[2]) ** 2
        if square_m < reach_m * abs(reach_m) and not needs & ~driver.tags:
            better[count] = leg_seconds_within(metric, place, pickup, limit - driver.price) + driver.price
            count += better[count] < limit
    return count
