"""A fleet's program around an upgrade, in three stages. It uses only what 0.1.0 has, so any release runs it."""

import sys
import time

from hailgrid.model import Cancel, DroppedOff, Online, Order, PickedUp
from hailgrid.travel.roads import Network
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection


class Fleet:
    def __init__(self, client, roads):
        self.client = client
        points = Network.open(roads).points
        self.here, self.there = (tuple(map(float, points[index])) for index in (0, -1))

    def order(self, order_id, seats=1):
        return Order(order_id, time.time(), *self.here, *self.there, seats=seats)

    def online(self, driver_id, seats=None):
        return Online(driver_id, time.time(), *self.here, seats=seats, max_trips=1)

    def wait_for(self, order_id):
        records = self.client.assignments(from_start=True, idle_s=120)
        assert any(record.order_id == order_id for record in records), f"no record of {order_id}"

    def before(self):
        """Leaves a rider on board, a car on its way, an idle car, a party too large for it, and a cancel."""
        send = self.client.send
        send(self.online("carrying"), self.order("riding"))
        self.wait_for("riding")
        send(PickedUp("carrying", time.time(), "riding"), self.online("coming"), self.order("promised"))
        self.wait_for("promised")
        send(self.online("parked"), self.order("party", 4), self.order("called-off", 4))
        send(Cancel("called-off", time.time(), *self.here))
        self.wait_for("called-off")

    def during(self):
        self.client.send(self.order("meanwhile"))

    def after(self):
        """Repeats every order, brings a van for the party, and ends the two rides that were under way."""
        send = self.client.send
        send(*map(self.order, ("riding", "promised", "party", "called-off", "meanwhile")))
        send(self.online("van", 6), DroppedOff("carrying", time.time(), "riding"))
        send(PickedUp("coming", time.time(), "promised"), DroppedOff("coming", time.time(), "promised"))
        self.wait_for("party")


def play(stage, connection, roads):
    with Client(connection) as client:
        getattr(Fleet(client, roads), stage)()


if __name__ == "__main__":
    stage, broker, prefix, roads = sys.argv[1:]
    play(stage, Connection(broker, prefix), roads)
