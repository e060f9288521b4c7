"""`topics-vN.msgpack` holds the topics of a small cluster, as format N wrote them. None may be regenerated."""

from pathlib import Path

import msgpack
import pytest

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.model import Online, Order
from hailgrid.owners.protocol.state import DriverRecord, OpenOrder
from hailgrid_streams.wire import formats
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored
from hailgrid_streams.wire.events import decode_events
from tests.support.list_topics import TOPICS, Logs, ManualClock

FIXTURE, FIXTURE_2, FIXTURE_REGIONS, FIXTURE_PARTS, FIXTURE_FLEET, FIXTURE_ONE_MODEL, FIXTURE_CITIES = (
    msgpack.unpackb((Path(__file__).parents[2] / f"fixtures/topics-v{n}.msgpack").read_bytes())
    for n in (1, 2, "2-regions", "2-parts", "2-fleet", "2-one-model", "2-cities")
)


def values(topic, fixture=FIXTURE):
    return [value for name, _, entries in fixture["topics"] if name == topic for _, value in entries]


@pytest.mark.parametrize(
    ("topic", "read", "kinds"),
    [
        (TOPICS.assignments, formats.read_output, "assigned released cancelled expired rejected"),
        (TOPICS.advice, formats.read_output, "advice"),
        (TOPICS.dead_letters, formats.read_dead_letter, "dead_letter"),
        (TOPICS.status, formats.read_status, "worker run_end"),
        (TOPICS.internal, formats.read_internal, "packet run_start"),
        (TOPICS.control, formats.read_control, "cluster"),
        (TOPICS.claims, formats.read_claim, "claim"),
        (TOPICS.progress, formats.read_report, "report"),
        (
            TOPICS.drivers,
            lambda value: decode_events(value, "drivers")[0][0],
            "online declined picked_up position",
        ),
    ],
)
def test_each_topic_is_still_read_and_a_newer_version_is_refused(topic, read, kinds):
    assert {read(value).__struct_config__.tag for value in values(topic)} == set(kinds.split())
    if topic != TOPICS.drivers:
        with pytest.raises(HailgridError, match="version 3, which needs a newer Hailgrid"):
            read(msgpack.packb(msgpack.unpackb(values(topic)[0]) | {"v": 3}))


def reopened(fixture):
    cluster = formats.read_control(values(TOPICS.control, fixture)[-1])
    logs = Logs(Grid(cluster.grid), cluster.settings, ManualClock(fixture["time"] + 1))
    for topic, partition, entries in fixture["topics"]:
        logs.entries[topic, partition] = [tuple(entry) for entry in entries]
    return logs


def test_a_cluster_of_format_2_stopped_while_an_order_changes_drivers_carries_on():
    logs = reopened(FIXTURE_2)
    internal = [formats.read_internal(value) for value in values(TOPICS.internal, FIXTURE_2)]
    assert {(type(record), record.v) for record in internal} == {(formats.Packet, 2), (formats.Watermark, 2)}
    before = len(logs.records())
    logs.drain(logs.processor(0), logs.processor(1))
    later = [(type(record).__name__, record.order_id, record.driver_id) for record in logs.records()[before:]]
    assert later == [
        ("Assigned", "waiting", "d3"),
        ("Released", "moving", "d2"),
        ("Assigned", "moving", "d3"),
    ]


def test_a_cluster_of_format_2_comes_to_tell_all_its_open_orders_and_drivers():
    logs = reopened(FIXTURE_2)
    facts = [fact for index in (0, 1) for fact in logs.stored(index).facts[None]]
    drivers = {fact.driver.driver_id: fact for fact in facts if isinstance(fact, DriverRecord)}
    orders = {fact.ticket.order.order_id for fact in facts if isinstance(fact, OpenOrder)}
    orders |= {order_id for fact in drivers.values() for order_id in fact.rides}
    before = len(logs.entries[TOPICS.trips, 0])
    logs.drain(logs.processor(0), logs.processor(1))
    trips = [formats.read_trip(value) for _, value in logs.entries[TOPICS.trips, 0][before:]]
    assert {trip.order_id for trip in trips if trip.is_open and trip.ordered_at} == orders != set()
    assert {key.decode() for key, _ in logs.entries[TOPICS.fleet, 0]} == drivers.keys()


def test_fleet_records_of_version_1_are_read_and_a_newer_version_is_refused():
    *earlier, last = values(TOPICS.fleet, FIXTURE_FLEET)
    van = formats.read_driver(last)
    assert None in earlier and (van.driver_id, van.state, van.version) == ("van", "carrying", 3)
    assert (van.seats, van.seats_taken, van.trips_left, van.tags) == (6, 2, 4, ("ramp",))
    assert [(stop.order_id, stop.kind) for stop in van.plan] == [("ride", "dropoff")]
    assert msgpack.unpackb(formats.encode(van)).items() >= msgpack.unpackb(last).items()
    with pytest.raises(HailgridError, match="version 2, which needs a newer Hailgrid"):
        formats.read_driver(msgpack.packb(msgpack.unpackb(last) | {"v": 2}))


def test_a_cluster_stopped_without_its_trips_topic_writes_what_it_withheld():
    logs = reopened(FIXTURE_FLEET)
    before = len(logs.entries[TOPICS.trips, 0])
    logs.drain(logs.processor(0), logs.processor(1))
    trips = [formats.read_trip(value) for _, value in logs.entries[TOPICS.trips, 0][before:]]
    told = sorted((trip.order_id, trip.state, trip.version) for trip in trips)
    assert told == [("called-off", "cancelled", 2), ("ride", "on_board", 3)]


def test_a_cluster_of_regions_stopped_while_a_driver_passes_between_them_carries_on():
    logs = reopened(FIXTURE_REGIONS)
    packets = [formats.read_internal(value) for value in values(TOPICS.internal, FIXTURE_REGIONS)]
    kinds = {each.__struct_config__.tag for packet in packets for each in getattr(packet, "messages", ())}
    assert kinds >= {"relocation", "routed"} and not logs.records()
    logs.drain(*(logs.processor(index) for index in range(3)))
    assert {record.order_id: record.driver_id for record in logs.records()} == {"north": "traveller"}


def test_a_cluster_stopped_inside_a_record_with_an_offset_to_restore_from_carries_on():
    logs = reopened(FIXTURE_PARTS)
    checkpoint = logs.stored(0).checkpoint
    assert checkpoint.taken == (0, 0, 2) and checkpoint.restore_from > 0 and checkpoint.read_at > 0
    before = len(logs.records())
    logs.drain(logs.processor(0))
    assert [(record.order_id, record.driver_id) for record in logs.records()[before:]] == [("last", "parked")]
    assert [letter.cause for letter in logs.dead_letters()] == ["bad_id"] * 3


def test_a_cluster_stopped_with_a_proposal_in_flight_carries_on():
    logs = reopened(FIXTURE)
    kinds = {fact.__struct_config__.tag for index in (0, 1) for fact in logs.stored(index).facts[None]}
    assert kinds == {"open", "closed", "driver", "history", "marks"}
    before = len(logs.records())
    logs.append(TOPICS.drivers, 0, formats.encode(Online("new", logs.clock.now, 40.4, -3.69)))
    logs.drain(*(each := [logs.processor(0), logs.processor(1)]))
    later = {record.order_id: (record.driver_id, record.attempt) for record in logs.records()[before:]}
    assert later == {"proposed": ("decliner", 1), "declined": ("new", 2)}
    assert sum(len(t.replays.tasks["run1", i].partition.zone.orders.open) for i, t in enumerate(each)) == 1


def _slowness_and_price_in_madrid_and_lisbon(logs):
    processor = logs.processor(0, 1)
    for name, lat, lon in (("madrid", 40.405, -3.695), ("lisbon", 38.705, -9.145)):
        now = logs.clock.now
        logs.send(Online(name, now, lat, lon), Order(name, now, lat, lon, lat + 0.01, lon))
        logs.let_pass(6, processor)
        record = logs.records()[-1]
        assert record.order_id == name and record.traffic
        yield pytest.approx((record.dropoff_at - record.pickup_at) / 200, rel=0.1), record.price


def test_regions_that_stored_one_model_for_all_go_on_with_it():
    (madrid, _), (lisbon, _) = _slowness_and_price_in_madrid_and_lisbon(reopened(FIXTURE_ONE_MODEL))
    assert madrid == 2 and lisbon == 2


def test_named_cities_go_on_with_their_own_models_and_fares():
    (madrid, _), (lisbon, price) = _slowness_and_price_in_madrid_and_lisbon(reopened(FIXTURE_CITIES))
    assert (madrid, lisbon, price) == (1.5, 3, 4)
    reports = map(formats.read_status, values(TOPICS.status, FIXTURE_CITIES))
    assert {report.traffic.region for report in reports} == {0, 1}


def test_a_newer_changelog_is_refused():
    with pytest.raises(HailgridError, match="needs a newer Hailgrid"):
        Stored.of([(CHECKPOINT_KEY, formats.encode(formats.Checkpoint([0, 0, 0], v=3)))])
