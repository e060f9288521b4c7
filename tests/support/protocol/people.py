"""The riders, drivers and desk of a seeded run. All that they send is valid, but much is late, repeated or false."""

import math

from msgspec.structs import replace

from hailgrid.model import (
    Accepted,
    Arrived,
    Assigned,
    Cancel,
    Change,
    Declined,
    DroppedOff,
    Hailed,
    Offline,
    Online,
    Order,
    Override,
    Pause,
    PickedUp,
    Position,
    Released,
    Via,
)
from tests.support.points import point
from tests.support.protocol.job_checks import ANSWERS
from tests.support.protocol.setups import SIDE_M

DRIVERS = [f"d{number}" for number in range(5)]
DAY_S = 86_400.0


class People:
    """Each run has its own mix of the kinds of event, so that some runs go deep into one part of the protocol."""

    def __init__(self, chance, setup, ledger):
        self._chance, self._towns, self._ledger = chance, setup.towns, ledger
        self._places, self._terms, self._count = {}, {}, 0
        self._wildness = chance.choice([0.0, 0.0, 0.03, 0.1])
        self._side_m = chance.choice([SIDE_M, SIDE_M, SIDE_M / 3])
        self._kerbs = [self.somewhere() for _ in range(3)] if setup.has_preferences else None
        self._kinds = {
            kind: weight * chance.choice([0.2, 1, 1, 3])
            for kind, weight in {
                self._order: 20,
                self._online: 10,
                self._request: 12,
                self._report: 14,
                self._late_stop: 4,
                self._contest: 2,
                self._tempt: 12,
                self._trade_places: 8,
                self._next_stop: 5,
                self._leave: 3,
                self._repeat: 6,
                self._jump: 10,
                self._position: 18,
            }.items()
        }
        if setup.many_moves:
            self._kinds = {kind: weight / 10 for kind, weight in self._kinds.items()}
            self._kinds |= {self._order: 3, self._tempt: 10, self._board: 60, self._trade_places: 12}
        self._has_jobs = setup.has_jobs
        self._mute = DRIVERS[0] if setup.has_jobs and setup.settings.accept_within_s else None
        """A driver who never answers."""
        if setup.has_jobs:
            self._kinds |= {self._arrive: 12, self._pause: 3, self._meter: 3}

    def events(self, now):
        """What somebody sends next."""
        while True:
            (kind,) = self._chance.choices(list(self._kinds), list(self._kinds.values()))
            if events := [each for each in kind(now) if not self._is_unsaid(each)]:
                return events

    def somewhere(self):
        chance, margin_m = self._chance, (SIDE_M - self._side_m) / 2
        east_m = chance.choice([0, 0, *self._towns]) + margin_m
        return point(east_m + chance.uniform(0, self._side_m), margin_m + chance.uniform(0, self._side_m))

    def online(self, driver_id, time, place=None, **terms):
        self._places[driver_id] = place or self.somewhere()
        return Online(driver_id, time, *self._places[driver_id], **terms)

    def order(self, time, pickup=None, dropoff=None, **terms):
        self._count += 1
        pickup, dropoff = pickup or self.somewhere(), dropoff or self.somewhere()
        return Order(f"o{self._count}", time, *pickup, *dropoff, **terms)

    def _is_unsaid(self, event):
        return isinstance(event, ANSWERS) and event.driver_id == self._mute

    def _maybe(self, share, *values, usual=None):
        return self._chance.choice(values) if self._chance.random() < share else usual

    def _wild(self, usual, *extremes):
        return self._maybe(self._wildness, *extremes, usual=usual)

    def _time(self, now):
        return self._wild(now, now - 20, now + 20, now + 299, now - DAY_S)

    def _order(self, now):
        maybe, wild, time, pickup = self._maybe, self._wild, self._time(now), self.somewhere()
        after = maybe(0.15, time + 30, time + 100, time + 450)
        ready_at = after or time
        order = self.order(
            time,
            pickup,
            wild(None, pickup, point(50_000)),
            price=wild(None, 0.0, 1e9),
            seats=wild(self._chance.choice([0, *[1] * 7, 2, 2, 2, 3]), 64),
            pickup_after=after,
            pickup_by=wild(maybe(0.2, ready_at + 100, ready_at + 300), ready_at, 1e11),
            dropoff_by=wild(maybe(0.15, ready_at + 300, ready_at + 600), ready_at, 1e11),
            requires=maybe(0.1, ("ramp",), usual=()),
            avoid=maybe(0.1, *((name,) for name in DRIVERS), usual=()),
        )
        if self._kerbs:
            order.priority = maybe(0.5, 1, 5, 9, usual=0)
            order.pickup_lat, order.pickup_lon = maybe(0.6, *self._kerbs[:2], usual=pickup)
            order.dropoff_lat, order.dropoff_lon = maybe(0.6, *self._kerbs[1:], usual=self.somewhere())
        if self._has_jobs:
            order = self._shaped(order)
        return [self._about(order, now), order] if self._chance.random() < 0.12 else [order]

    def _shaped(self, order):
        chance = self._chance
        via = tuple(Via(*self.somewhere(), chance.choice([0, 20])) for _ in range(chance.choice([1, 2])))
        back = {"dropoff_lat": order.pickup_lat, "dropoff_lon": order.pickup_lon}
        shapes = [{}, {}, {"exclusive": True}, {"open_ended": True}, {"via": via}, {"via": via, **back}, back]
        return replace(order, **chance.choice(shapes))

    def _arrive(self, now):
        """From wherever the car is, or from round the corner."""
        if not (assigned := self._assigned()):
            return []
        record = self._chance.choice(assigned)
        order, arrived = (
            self._ledger.orders[record.order_id],
            Arrived(record.driver_id, self._time(now), record.order_id),
        )
        corner = order.pickup_lat + 0.001, order.pickup_lon
        return [*(self._fixes(record.driver_id, now, corner) if self._chance.random() < 0.6 else ()), arrived]

    def _pause(self, now):
        time = self._time(now)
        return [
            Pause(self._chance.choice(DRIVERS), time, self._chance.choice([None, time, time + 5, time + 60]))
        ]

    def _meter(self, now):
        readings = self._chance.choices([None, 12.5, -1.0, 1e300], k=2)
        return [DroppedOff(each.driver_id, now, each.order_id, *readings) for each in self._assigned()[:1]]

    def _online(self, now):
        """A new shift, the same terms again, or new terms from where the car is."""
        maybe, wild, time = self._maybe, self._wild, self._time(now)
        driver_id = self._chance.choice(DRIVERS)
        terms = self._terms.get(driver_id)
        if terms is None or (terms["end_time"] or math.inf) < time or self._chance.random() < 0.7:
            home = maybe(0.1, self.somewhere(), usual=(None, None))
            terms = self._terms[driver_id] = {
                "seats": wild(maybe(0.4, 1, 2, 4), 64),
                "max_trips": wild(maybe(0.3, 1, 1, 2), 0, 10**9),
                "end_time": wild(maybe(0.3, time + 60, time + 300, time + 600), time, 1e11),
                "tags": maybe(0.5, ("ramp",), usual=()),
                "dest_lat": home[0],
                "dest_lon": home[1],
            }
        return [self.online(driver_id, time, maybe(0.5, self._places.get(driver_id)), **terms)]

    def _request(self, now):
        orders = list(self._ledger.orders.values())[-4:]
        orders += [self._ledger.orders[record.order_id] for record in self._assigned()]
        return orders and [self._about(self._chance.choice(orders), now)]

    def _about(self, order, now):
        chance = self._chance
        about = (order.order_id, self._time(now), order.pickup_lat, order.pickup_lon)
        return chance.choice(
            [
                Cancel(*about, chance.choice([None, "no_show"])),
                Cancel(*about),
                Change(*about, *self.somewhere()),
                Change(*about, order.dropoff_lat + 0.001, order.dropoff_lon),
                Change(*about, pickup_after=now + chance.choice([-5, 70, 500])),
                Override(*about, "assign", chance.choice(DRIVERS)),
                Override(*about, "assign", chance.choice(DRIVERS)),
                Override(*about, chance.choice(["unassign", "unassign", "finish"])),
            ]
        )

    def _assigned(self):
        return [record for record in self._ledger.records[-12:] if isinstance(record, Assigned)][-5:]

    def _report(self, now):
        """A word on any order that the driver has lately been given, whether or not it still has it."""
        if not (assigned := self._assigned()):
            return []
        record = self._chance.choice(assigned)
        kind = self._chance.choice([Declined, Accepted, PickedUp, PickedUp, DroppedOff])
        return [kind(record.driver_id, self._time(now), record.order_id)]

    def _contest(self, now):
        """The desk moves an order just as its driver picks the rider up."""
        if not (assigned := self._assigned()):
            return []
        order, driver_id = self._ledger.orders[assigned[-1].order_id], assigned[-1].driver_id
        about = order.order_id, now, order.pickup_lat, order.pickup_lon
        return [
            Override(*about, "assign", self._chance.choice(DRIVERS)),
            PickedUp(driver_id, now, order.order_id),
        ]

    def _tempt(self, now):
        """An order comes at the door of a car that is held for a move."""
        held = self._held()
        return held and [self.order(now, (held[0].lat, held[0].lon))]

    def _board(self, now):
        """Half way through a swap, the second car picks up the rider that it was to give up."""
        for record in self._held():
            history = self._ledger.histories[record.pauses["move"].order_id]
            if record.rides and isinstance(history[-1], Released):
                return [PickedUp(record.driver.driver_id, now, min(record.rides))]
        return []

    def _held(self):
        held = [record for _, _, record in self._ledger.facts("driver") if "move" in record.pauses]
        return self._chance.sample(held, len(held))

    def _trade_places(self, now):
        """Two cars turn out to be near each other's pickups, so that a swap pays."""
        plans = {name: self._ledger.plan_of(name) for name in DRIVERS}
        fetching = [name for name, plan in plans.items() if plan and plan[0].kind == "pickup"]
        if len(fetching) < 2:
            return []
        pair = self._chance.sample(fetching, 2)
        places = [(plans[name][0].lat + 0.002, plans[name][0].lon) for name in reversed(pair)]
        return [
            fix for name, place in zip(pair, places, strict=True) for fix in self._fixes(name, now, place)
        ]

    def _late_stop(self, now):
        """A driver has the rider of an order that it has lost. The order's next driver may say so too."""
        lately = self._ledger.records[-12:]
        if not (lost := [record for record in lately if isinstance(record, Released)]):
            return []
        record = self._chance.choice(lost)
        last = [each for each in lately if each.order_id == record.order_id and each.driver_id][-1]
        reporters = [record, last][: self._chance.choice([1, 1, 2])]
        return [PickedUp(each.driver_id, now, each.order_id) for each in reporters]

    def _next_stop(self, now):
        driver_id = self._chance.choice(DRIVERS)
        if not (plan := self._ledger.plan_of(driver_id)):
            return []
        self._places[driver_id] = plan[0].lat, plan[0].lon
        return [(PickedUp if plan[0].kind == "pickup" else DroppedOff)(driver_id, now, plan[0].order_id)]

    def _leave(self, now):
        about = self._chance.choice(DRIVERS), self._time(now)
        return [self._chance.choice([Offline(*about), Hailed(*about), Hailed(*about, *self.somewhere())])]

    def _repeat(self, now):
        return self._ledger.sent and [self._chance.choice(self._ledger.sent)]

    def _jump(self, now):
        """To the car's next stop or away from it."""
        driver_id = self._chance.choice(DRIVERS)
        plan = self._ledger.plan_of(driver_id)
        if not plan and self._chance.random() < 0.7:
            return []
        target = plan and (*plan[0].via, plan[0])[0]
        stop = (target.lat, target.lon) if plan else self.somewhere()
        arrives = self._places.get(driver_id) != stop and self._chance.random() < 0.6
        return self._fixes(driver_id, now, stop if arrives else self.somewhere())

    def _fixes(self, driver_id, now, place):
        """Enough to be believed, wherever the place is."""
        self._places[driver_id] = place
        return [Position(driver_id, now - ago_s, *place) for ago_s in (0.3, 0.2, 0.1, 0.0)]

    def _position(self, now):
        """The car stands, or has crept up to 300 m."""
        chance, driver_id = self._chance, self._chance.choice(DRIVERS)
        lat, lon = self._places.get(driver_id, (0.0, 0.0))
        if lon and chance.random() < 0.5:
            lat, lon = lat + chance.uniform(-0.002, 0.002), lon + chance.uniform(-0.002, 0.002)
            self._places[driver_id] = lat, lon
        return [Position(driver_id, self._time(now) - chance.choice([0, 0, 5]), lat, lon)]
