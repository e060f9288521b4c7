"""What comes of requests that are made while no worker runs."""

import time
from contextlib import closing

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from hailgrid.model import Order
from hailgrid_service.records.database import Database
from hailgrid_service.records.orders import Placement, place_order
from hailgrid_streams.client import Client
from tests.support.local import eventually
from tests.support.service import RIDE, Firm


def delete_all_orders(connection):
    """As Kafka's retention would."""
    partitions = [TopicPartition(connection.topics.orders, index) for index in range(2)]
    with closing(KafkaConsumer(bootstrap_servers=connection.broker)) as consumer:
        ends = consumer.end_offsets(partitions)
    with closing(KafkaAdminClient(bootstrap_servers=connection.broker)) as admin:
        admin.delete_records(ends)


def test_every_request_has_its_effect_once_a_worker_is_back(broker, tmp_path):
    with Firm.on(broker, tmp_path) as firm:
        post, tomorrow = firm.admin.post, time.time() + 86_400
        changed = firm.place(pickup_after=tomorrow)
        firm.order(changed)
        firm.worker.terminate()
        firm.worker.wait()

        booked, old = firm.place(pickup_after=tomorrow), firm.place(time=time.time() - 3000)
        delete_all_orders(firm.connection)

        statuses = [
            post(f"/v1/orders/{changed}/change", json={"pickup_after": after}).status_code
            for after in (tomorrow + 600, tomorrow)
        ]
        # As after a 503: Kafka has this order, and the service never learnt that.
        unconfirmed = Order("unconfirmed", time.time(), *RIDE.values())
        with closing(Database(firm.database)) as database, database.writing() as sql:
            place_order(sql, Placement("site", None, "", ""), unconfirmed, None)
        with Client(firm.connection) as client:
            client.send(unconfirmed)
        assert firm.admin.get("/v1/orders/unconfirmed").status_code == 404
        statuses.append(post("/v1/orders/unconfirmed/cancel").status_code)

        firm.start_worker()
        eventually(lambda: firm.order(changed)["version"] > 1, 60)
        eventually(lambda: firm.order(changed)["pickup_after"] == tomorrow, 30)
        assert statuses == [202, 200, 202]
        assert firm.order("unconfirmed", "cancelled")
        assert [trip["state"] for trip in firm.order(booked)["history"]] == ["booked"]
        assert firm.order(old, "expired")["reason"] == "stale_on_arrival"
