"""Seeded runs in which every setting and event is valid, but many are at the edge of what is valid."""

import dataclasses
import math
import random

import msgspec

from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.model import (
    Accepted,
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
    PickedUp,
    Position,
)
from hailgrid.policies import load_policy
from hailgrid.settings import Settings
from tests.support.network import Network
from tests.support.weights import weights_for

TOWNS = [(40.7, -74.0), (40.7, -74.0), (90.0, 0.0), (-90.0, 180.0), (0.0, 180.0), (-16.8, -180.0), (0.0, 0.0)]
HUGE, TINY, DAY_S = 1e300, 1e-300, 86_400.0
SETTINGS = {
    "window_s": [0.01, 1.0, 3600.0],
    "speed_kmh": [0.1, 1000.0],
    "max_pickup_s": [0.0, TINY, DAY_S],
    "max_wait_s": [0.0, 100.0, HUGE],
    "max_detour": [1.0, HUGE],
    "stop_time_s": [30.0, 3600.0],
    "seats": [1, 64],
    "lost_cost_s": [0.0, 2e6, 1e7],
    "patience": ["0:1", "30:300", "step:0.001", "exp:0.001", "exp:1e9", "hazard:1:1", "hazard:60:0,0.5"],
    "expire_after_s": [0.0, TINY, 5.0, DAY_S],
    "silent_after_s": [1.0, HUGE],
    "stalled_after_s": [1.0, HUGE],
    "accept_within_s": [0.01, HUGE],
    "reassign_saving_s": [1.0, DAY_S],
    "max_moves": [0, 5],
    "move_delay_s": [0.0, 3600.0],
    "move_cutoff_s": [0.0, DAY_S],
    "border_s": [0.0, DAY_S],
    "cost_per_km": [0.0, TINY, HUGE],
    "base_fee": [0.0, HUGE],
    "fare_base": [0.0, HUGE],
    "fare_per_km": [0.0, HUGE],
    "fare_per_min": [0.0, HUGE],
    "surge_cap": [1.0, HUGE],
    "confidence": [0.5, 0.999],
    "traffic": ["fixed"],
}
OPTIONS = [0.0, TINY, 1.0, 3.0, 1e6, HUGE]


class Wild:
    """One run. `roads` is the path of a network around `town`."""

    new_network = Network

    def __init__(self, seed, policy, roads=None, town=None, zones=None):
        self.chance = chance = random.Random(f"{policy}/{seed}")
        self.town = town or chance.choice(TOWNS)
        self.wildness = chance.choice([0.03, 0.1, 0.3])
        zones, start = zones or chance.choice([1, 1, 2, 4]), chance.choice([0.0, 1.8e9, 1.8e9, 9e10, -9e10])
        grid = Grid.balanced(*zip(*(self.near() for _ in range(40)), strict=True), zones)
        self.network, self.orders = None, {}
        while self.network is None:
            try:
                self.network = self.new_network(grid, self.settings(policy, roads), start)
            except InputError:
                continue

    def settings(self, policy, roads):
        chance = self.chance
        chosen = {name: chance.choice(each) for name, each in SETTINGS.items() if chance.random() < 0.15}
        options = getattr(load_policy(policy), "Options", None)
        names = [spec.name for spec in dataclasses.fields(options)] if options else []
        return Settings(
            policy=policy,
            weights=weights_for(policy),
            roads=roads,
            reassign=chance.random() < 0.6,
            reposition=chance.random() < 0.3,
            options={name: chance.choice(OPTIONS) for name in names if chance.random() < 0.15},
            **chosen,
        )

    def odd(self, usual, *extremes):
        return self.chance.choice(extremes) if self.chance.random() < self.wildness else usual

    def near(self):
        lat, lon = (each + self.chance.uniform(-0.008, 0.008) for each in self.town)
        return min(max(lat, -90.0), 90.0), (lon + 180) % 360 - 180

    def point(self):
        lat, lon = self.near()
        antipode = -lat, lon - math.copysign(180, lon)
        return self.odd((lat, lon), (lat, -lon), (-lat, lon), antipode, self.town, self.town, *TOWNS)

    def time(self):
        now = self.network.now
        return self.odd(now, now - 20, now + 299, now - DAY_S, -9.9e10)

    def order(self):
        odd, time, pickup = self.odd, self.time(), self.point()
        after = odd(None, time + 61, time + 400, time + 30 * DAY_S, -1e11)
        ready_at = max(time, after or time)
        order = Order(
            *(f"o{len(self.orders)}", time, *pickup, *odd(self.point(), pickup)),
            price=odd(self.chance.choice([None, 50.0]), 0.0, TINY, 1e9),
            seats=odd(1, 3, 64),
            pickup_by=odd(None, ready_at, ready_at + 200, 1e11),
            dropoff_by=odd(None, ready_at, ready_at + 900, 1e11),
            willing_to_pay=odd(None, 0.0, 1e9),
            pickup_after=after,
            requires=odd((), ("ramp",), tuple("abcdefghijklmnop")),
            avoid=odd((), ("d0",), tuple(f"d{number}" for number in range(1, 101))),
            patience_s=odd(None, 0.0, TINY, DAY_S),
            lost_cost_s=odd(None, 0.0, TINY, 1e7),
            priority=len(self.orders) % 4 * 3,
        )
        self.orders[order.order_id] = order
        return order

    def online(self, driver_id):
        odd, time = self.odd, self.time()
        heads_home = self.network.settings.policy == "hitch" or odd(False, True)
        dest_lat, dest_lon = self.point() if heads_home else (None, None)
        return Online(
            *(driver_id, time, *self.point(), odd(None, time, time + 500, 1e11), dest_lat, dest_lon),
            seats=odd(None, 1, 64),
            max_trips=odd(None, 0, 1, 10**9),
            min_share=odd(0.1, 0.0, 1.0),
            tags=odd((), ("ramp",), tuple("abcdefghijklmnop")),
            cost_per_km=odd(None, 0.0, 1e9),
            speed_factor=odd(None, 0.1, 10.0),
        )

    def events(self):
        chance, driver_id = self.chance, f"d{self.chance.randrange(8)}"
        assigned = [record for record in self.network.records if isinstance(record, Assigned)][-6:]
        roll, time = chance.random(), self.time()
        if roll < 0.35 or not self.orders:
            return [self.order()]
        if roll < 0.55:
            return [self.online(driver_id)]
        if roll < 0.7:  # Enough fixes to be believed, wherever they are.
            point = self.point()
            return [Position(driver_id, time + step / 100, *point) for step in range(3)]
        if roll < 0.87 and assigned:
            record, kind = (
                chance.choice(assigned),
                chance.choice([PickedUp, DroppedOff] * 2 + [Declined, Accepted]),
            )
            return [kind(record.driver_id, time, record.order_id)]
        order = chance.choice(list(self.orders.values())[-6:])
        about = order.order_id, time, order.pickup_lat, order.pickup_lon
        requests = [
            Cancel(*about),
            Change(*about, *self.point()),
            Change(*about, pickup_after=chance.choice([-1e11, time + 200, time + 30 * DAY_S])),
            Override(*about, chance.choice(["assign", "assign", "unassign", "finish"]), driver_id),
            Offline(driver_id, time),
            Hailed(driver_id, time, *self.point()),
        ]
        return [chance.choice(requests)]

    def run(self, steps=70):
        chance, network = self.chance, self.network
        for number in range(5):
            network.send(self.online(f"d{number}"))
        for _ in range(steps):
            for event in self.events():
                network.send(event)
            if chance.random() < 0.02:
                network.crash(chance.randrange(len(network.partitions)))
            if chance.random() < 0.7:
                network.drain()
                soon = min(network.now + 15, *(partition.next_timer() for partition in network.partitions))
                later = network.now + self.odd(chance.uniform(0, 6), 0.0, 1e-6, 200.0, 4000.0)
                network.now = soon if chance.random() < 0.3 else later
        for _ in range(3):
            network.drain()
            network.now += 32 * DAY_S
        return self

    def check(self):
        """Every order has an outcome or is a dead letter, and JSON can hold every number that was published."""
        network = self.network
        answered = {each.order_id for each in network.records}
        answered |= {event.order_id for event, _ in network.dead if isinstance(event, Order)}
        assert answered == self.orders.keys()
        for message in (*network.records, *network.trips):
            assert msgspec.json.decode(msgspec.json.encode(message), type=type(message)) == message
