import random

import msgspec
import pytest
from h3.api import basic_int as h3
from msgspec.structs import replace

from hailgrid.grid import Grid, GridSpec
from hailgrid.grid.choice import grid_for
from hailgrid.model import (
    Accepted,
    Cancel,
    Cancelled,
    Change,
    Declined,
    Expired,
    Override,
    Position,
    Rejected,
    Released,
)
from hailgrid.settings import Settings
from hailgrid.travel.traffic import slow_squares
from hailgrid_map import cars, panels, stories, territory
from hailgrid_map.answers import MapAnswers
from hailgrid_map.cars import CarState
from hailgrid_map.shapes import zone_shapes
from hailgrid_map.state import MAX_REPLAYS, MapState
from hailgrid_streams.board import Tombstone
from hailgrid_streams.wire.formats import Cluster, RunEnd, RunStart, Tick, TrafficReport
from tests.support.cities import SLOUGH, SWIFT, two_towns
from tests.support.live_map import (
    LAT,
    LON,
    NOW,
    Clock,
    assign,
    assigned,
    decide,
    driver,
    order,
    status,
    tell,
    trip,
)
from tests.support.traffic import jam_seconds, learnt, legs


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def state(clock):
    return MapState("test", clock)


def states(state):
    """Each car's state and load."""
    rows = state.frame()["cars"]
    return list(zip(rows[3::5], rows[4::5], strict=True))


def why(state, order_id="o"):
    return " ".join(panels.of_order(state, order_id)["why"])


@pytest.mark.parametrize(
    ("said", "seats_taken", "drawn"),
    [
        ("idle", 0, [(CarState.IDLE, 0)]),
        ("stalled", 0, [(CarState.RESTING, 0)]),
        ("repositioning", 0, [(CarState.MOVING, 0)]),
        ("to_pickup", 0, [(CarState.FETCHING, 0)]),
        ("carrying", 2, [(CarState.CARRYING, 2)]),
        ("hailed", 0, [(CarState.CARRYING, 1)]),
        ("silent", 2, [(CarState.SILENT, 2)]),
        ("offline", 0, []),
    ],
)
def test_a_car_is_drawn_as_its_owner_says(state, clock, said, seats_taken, drawn):
    tell(state, driver("d"), driver("d", state=said, seats_taken=seats_taken))
    assert states(state) == drawn
    clock.now += 601
    assert states(state) == ([] if said == "silent" else drawn)
    tell(state, Tombstone("d"))
    assert states(state) == []


def test_a_car_without_positions_drives_to_its_pickup_and_carries_nobody_until_it_says_so(state, clock):
    assign(state, order("o"), "d")
    clock.now += 50
    assert state.frame()["cars"][1] == pytest.approx((LAT - 0.0025) * 1e5, abs=1)
    clock.now += 1000
    assert state.frame()["cars"][1] == pytest.approx(LAT * 1e5, abs=1)
    assert (states(state), state.frame()["orders"][3]) == ([(CarState.FETCHING, 0)], stories.AWAITING_CAR)
    assert panels.of_driver(state, state.frame()["cars"][0])["plan"][0]["order_id"] == "o"


def test_a_booking_is_not_drawn_as_waiting_and_its_wait_counts_from_its_time(state, clock):
    booking = order("o", pickup_after=NOW + 7200)
    tell(state, trip(booking, "booked"))
    assert (told(state)[0], state.frame()["orders"]) == ("booked", [])
    assert why(state) == "It is booked for 2 h from now."
    clock.now += 7230
    tell(state, trip(booking, time=NOW + 7000))
    assert state.frame()["orders"][3:] == [stories.WAITING, 30]


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (None, "It has waited 0 s, of at most 10 min"),
        (assigned(order("o"), "d", nearest_s=100.0), "1 min 40 s from the pickup; none was nearer"),
        (assigned(order("o"), "d", nearest_s=20.0), "Another was 20 s away"),
        (
            assigned(order("o"), "d", time=NOW + 30, nearest_s=300.0, cause_time=NOW + 30),
            "The nearest was 5 min away when the order began to wait. The policy held it for 30 s.",
        ),
        (assigned(order("o"), "d", time=NOW + 45, cause_time=NOW + 45), "It waited 45 s for a driver"),
        (Expired("o", NOW + 600, 1, "no_driver_in_reach"), "No driver who could serve it was within 10 min"),
        (
            Cancelled("o", NOW + 90, 1, "cancelled_by_rider", 40.0),
            "after 1 min 30 s. The nearest driver was 40 s away",
        ),
        (Released("o", NOW, 1, "driver_declined"), "The driver declined, so it is being matched again"),
        (Rejected("o", NOW, 1, "bad_seats"), "bad seats"),
    ],
)
def test_why(state, record, words):
    tell(state, trip(order("o")))
    if record:
        decide(state, order("o"), record)
    assert words in why(state)


def test_impossible_values_leave_the_frame_whole(state):
    nan, inf = float("nan"), float("inf")
    tell(state, driver("d"))
    state.note_events(
        [Position("d", NOW, 91, 0), Position("d", inf, LAT, LON), Position("d", nan, 1, 1)], NOW
    )
    orders = [order("o", lat=nan), order("p", time=nan), order("q", time=-inf), order("r", pickup_after=nan)]
    for placed in orders:
        tell(state, trip(placed, "rejected"))
        assert why(state, placed.order_id) and state.frame()
        state.note_record(Rejected(placed.order_id, NOW, 1, "bad_time"), NOW)
        assert "bad time" in why(state, placed.order_id)
    assert state.frame()["cars"][1:3] == [*cars.in_units(LAT, LON)]
    assert state.frame()["outcomes"] == {"rejected": 4}


def test_memory_is_bounded_and_no_open_order_is_forgotten(state, monkeypatch):
    for module, limit in ((cars, "MAX_CARS"), (stories, "MAX_ORDERS"), (territory, "MAX_CELLS")):
        monkeypatch.setattr(module, limit, 200)
    place = random.Random(1).uniform
    tell(state, trip(order("booking"), "booked"))
    for n in range(1000):
        tell(state, driver(f"d{n}", place(40, 41), place(-74, -73)), trip(order(f"o{n}")))
        tell(state, trip(order(f"o{n}"), "expired"), trip(order("o", run=f"run{n}")))
    frame = state.frame()
    assert (len(frame["cars"]), len(frame["orders"]), len(state.scene_for().board.trips)) == (
        5 * 200,
        5 * 200,
        201,
    )
    assert told(state, "booking")[0] == "booked"
    assert frame["skipped"] == {"records of cars past the limit": 800}
    assert len(state.scene_for().territory.cells) <= 200
    assert len(state._replays) == MAX_REPLAYS


def test_a_finished_replay_gives_way_to_a_live_fleet_and_either_can_be_chosen(state, clock):
    state.note_events([Tick(1000.0, 10.0, run="r")], NOW)
    tell(state, trip(order("o", time=1000.0, run="r"), time=1000.0))
    assert (state.frame()["mode"], state.frame()["orders"]) == ("live", [])
    state.note_status(RunStart("r", GridSpec(2), Settings(policy="batch"), 990.0))
    frame = state.frame()
    assert (frame["mode"], frame["clock"], frame["policy"], len(frame["orders"])) == (
        "replay",
        1000.0,
        "batch",
        5,
    )
    state.missing = ["hailgrid.fleet"]
    assert state.frame()["problem"] == "A replay cannot be drawn without hailgrid.fleet"
    state.note_status(RunEnd("r"))
    assert state.frame()["mode"] == "finished"
    assert state.frame("live")["orders"] == []
    tell(state, driver("parked", time=NOW - 3000))
    assert (state.frame()["mode"], state.frame()["problem"]) == ("live", None)
    assert (state.frame("replay")["mode"], state.frame("replay")["orders"][0]) == ("finished", "o")
    assert (panels.of_order(state, "o"), panels.of_order(state, "o", "replay")["status"]) == (None, "waiting")


@pytest.mark.parametrize(
    ("ticks", "cause_time", "run"),
    [
        ([], NOW + 1, None),
        ([(Tick(1000.0, 10.0, run="r"), NOW)], 1010.0, "r"),
        ([(Tick(1000.0, run="r"), NOW), (Tick(1001.0, run="r"), NOW + 1)], 1000.5, "r"),
    ],
    ids=["live", "paced", "lockstep"],
)
def test_latency_comes_from_timestamps_however_late_the_map_reads(state, clock, ticks, cause_time, run):
    clock.now += 100
    for tick, written_at in ticks:
        state.note_events([tick], written_at)
    state.note_record(assigned(order("o"), "d", cause_time=cause_time, run=run), NOW + 1.25)
    state.note_record(Expired("p", NOW, 1, "no_driver_in_reach", run=run), NOW + 2)
    state.note_record(Expired("old", NOW, 1, "no_driver_in_reach", run=run), NOW - 1)
    state.sample()
    assert (state.activity.samples[-1].p50_ms, state.activity.samples[-1].served_share) == (250.0, 0.5)


def test_workers_keep_their_colours_as_zones_move(state, clock):
    def owners():
        return {
            row["name"]: (row["colour"], row["state"], row["partitions"]) for row in state.frame()["workers"]
        }

    state.note_status(status("a", [0, 1]))
    clock.now += 1
    state.note_status(status("b", [1]))
    assert owners() == {"a": (0, "ready", [0]), "b": (1, "ready", [1])}
    clock.now += 4
    state.note_status(status("b", [0, 1], time=NOW + 4, events=2000, lag=3))
    assert owners() == {"a": (0, "gone", []), "b": (1, "ready", [0, 1])}
    state.sample()
    assert (state.activity.samples[-1].events_per_s, state.activity.samples[-1].lag) == (500, 6)


def test_zones_outlines_enclose_exactly_their_cells():
    cells = h3.grid_disk(h3.latlng_to_cell(LAT, LON, 9), 8)
    grid = Grid.balanced(*zip(*map(h3.cell_to_latlng, cells), strict=True), 5)
    shapes = zone_shapes(grid, cells)
    assert [grid.zone_of(*shape.label_at) for shape in shapes] == [0, 1, 2, 3, 4]
    for shape in shapes:
        inside = {cell for ring in shape.rings for cell in h3.polygon_to_cells(h3.LatLngPoly(ring), 9)}
        assert inside == {cell for cell in cells if grid.zone_of(*h3.cell_to_latlng(cell)) == shape.zone}


def told(state, order_id="o"):
    panel = panels.of_order(state, order_id)
    return panel["status"], [text for _, text in panel["history"]]


def test_an_overdue_pickup_stays_on_the_map_until_it_is_rescued_and_its_stops_are_inferred(state, clock):
    placed = order("o")
    assign(state, placed, "a")
    clock.now += 400
    for time in (NOW + 300, NOW + 390):
        tell(state, trip(placed, "assigned", "a", time=time, pickup_at=time + 100, overdue=True))
    assert (told(state)[0], state.frame()["orders"][3]) == ("overdue", stories.OVERDUE)
    assert "promised 5 min ago" in why(state)

    state.note_record(Released("o", clock.now, 1, "driver_stalled", driver_id="a"), NOW)
    assign(state, placed, "b", time=clock.now, attempt=2, drive_s=40.0)
    assert (told(state)[0], state.frame()["orders"][3]) == ("assigned", stories.AWAITING_CAR)
    assert "rescued from a by b, who was 40 s away" in why(state)

    tell(state, trip(placed, "on_board", "b", time=clock.now + 1, inferred=True))
    assert state.frame()["orders"] == []
    tell(state, trip(placed, "completed", "b", time=clock.now + 2, inferred=True))
    assert "has not reported the drop-off" in why(state)
    assert told(state) == (
        "completed",
        [
            "Ordered",
            "Assigned to a by zone 0",
            "Pickup by a overdue",
            "Rescued from a: driver stalled",
            "Assigned to b by zone 0",
            "Pickup by b inferred",
            "Drop-off by b inferred",
        ],
    )


def test_what_the_desk_did_is_not_put_down_to_the_policy(state):
    placed = order("o")
    asked = [Change("o", NOW + 1, LAT, LON, LAT, LON + 0.1), Override("o", NOW + 2, LAT, LON, "assign", "d")]
    tell(state, trip(placed))
    state.note_events([*asked, Accepted("d", NOW + 3, "o")], NOW)
    decide(state, placed, replace(assigned(placed, "d", time=NOW + 2), policy="operator"))
    assert why(state) == "The desk chose driver d."
    state.note_events([Cancel("o", NOW + 9, LAT, LON, "no_show")], NOW)
    decide(state, placed, Cancelled("o", NOW + 9, 1, "no_show"))
    assert why(state) == "The rider did not show up."
    assert told(state)[1][1:] == [
        "A new destination was asked for",
        "The desk asked for driver d",
        "Assigned to d by the desk",
        "Accepted by d",
        "The rider was reported as a no-show",
        "Cancelled: no show",
    ]


def test_a_position_moves_a_car_and_one_with_no_fix_does_not(state):
    tell(state, driver("d"))
    state.note_events([Position("d", NOW + 1, LAT + 0.001, LON)], NOW + 1)
    before = state.frame()
    assert before["cars"][1:3] == [*cars.in_units(LAT + 0.001, LON)]
    state.note_events([Position("d", NOW + 2, 0.0, 0.0), Position("new", NOW + 2, 0.0, 0.0)], NOW + 2)
    assert state.frame() == before


def test_the_map_shows_where_learnt_traffic_is_slow():
    state, model = MapState("city"), learnt(legs(1500, jam_seconds)).current
    ground = state.ground()
    assert state.zones()["slow"] == []
    state.note_status(TrafficReport(None, model))
    assert state.ground() != ground
    assert len(state.zones()["slow"]) == len(slow_squares(model)) > 20


def test_each_move_is_explained_and_its_order_is_served_once(state):
    placed = order("o")
    tell(state, trip(placed))
    for attempt, (driver_id, drive_s) in enumerate((("a", 300.0), ("b", 200.0), ("c", 230.0)), 1):
        decide(state, placed, assigned(placed, driver_id, attempt=attempt, drive_s=drive_s))
        if attempt < 3:
            state.note_record(Released("o", NOW, attempt, "reassigned", driver_id=driver_id), NOW)
    assert why(state) == (
        "It was moved from a to b, who comes 1 min 40 s sooner. "
        "It was moved from b to c, who comes 30 s later, so that b can save other riders more."
    )
    assert told(state)[1][2:4] == ["Moved from a", "Assigned to b by zone 0"]
    state.note_record(Expired("other", NOW, 1, "no_driver_in_reach"), NOW)
    state.sample()
    assert state.activity.samples[-1].served_share == 0.5


def test_a_booking_that_is_due_has_not_waited_and_one_served_on_time_says_so(state, clock):
    booking = order("o", pickup_after=NOW + 1800)
    clock.now += 1320
    tell(state, trip(booking, time=clock.now))
    assert why(state) == "It is booked for 8 min from now. A car is being sought."
    decide(state, booking, assigned(booking, "d", time=clock.now, drive_s=480.0))
    assert why(state) == "Driver d was given this booking 8 min before its time, to be there on time."


@pytest.mark.parametrize(
    "record",
    [
        replace(assigned(order("o"), "d"), policy="pool-insertion"),
        Cancelled("o", NOW + 9, 1, "cancelled_by_rider"),
    ],
)
def test_a_record_that_names_no_nearest_driver_is_not_taken_to_mean_that_none_was_near(state, record):
    decide(state, order("o"), record)
    assert "No driver" not in why(state)


@pytest.mark.parametrize(
    "last",
    [
        Released("o", NOW + 5, 1, "driver_declined", driver_id="a"),
        Expired("o", NOW + 600, 2, "not_matched_in_time", 30.0),
        Cancelled("o", NOW + 60, 2, "cancelled_by_rider"),
        assigned(order("o"), "b", time=NOW + 9, attempt=2, nearest_s=100.0),
    ],
)
def test_a_decline_is_not_put_down_to_the_policy(state, last):
    placed = order("o")
    decide(state, placed, assigned(placed, "a"))
    if not isinstance(last, Released):
        decide(state, placed, Released("o", NOW + 5, 1, "driver_declined", driver_id="a"))
    decide(state, placed, last)
    assert "declined" in why(state) and "policy" not in why(state)


@pytest.mark.parametrize("phone_off_s", [-3000, -60, 0, 200, float("nan")])
@pytest.mark.parametrize("rider_off_s", [0, 200])
def test_causes_come_before_effects_whatever_the_clocks_and_the_order_of_reading(
    state, phone_off_s, rider_off_s
):
    placed = order("o", time=NOW + rider_off_s)
    said = [Declined("a", NOW + 5 + phone_off_s, "o"), Accepted("b", NOW + 7 + phone_off_s, "o")]
    state.note_events(said[::-1], NOW)
    decide(state, placed, assigned(placed, "a", time=NOW + 1))
    decide(state, placed, Released("o", NOW + 5, 1, "driver_declined", driver_id="a"))
    decide(state, placed, assigned(placed, "b", time=NOW + 5, attempt=2))
    times, texts = zip(*panels.of_order(state, "o")["history"], strict=True)
    assert [text.split()[0] for text in texts] == [
        "Ordered",
        "Assigned",
        "Declined",
        "Released:",
        "Assigned",
        "Accepted",
    ]
    assert list(times) == sorted(times)


def test_an_id_that_is_used_again_begins_a_new_story(state):
    decide(state, order("o"), assigned(order("o"), "old"))
    state.note_events([Accepted("old", NOW + 1, "o")], NOW)
    tell(state, trip(order("o", time=NOW + 9000), time=NOW + 9000))
    assert told(state) == ("waiting", ["Ordered"])


def test_the_latest_decisions_name_each_order_once_and_the_newest_first(state):
    for n in random.Random(0).sample(range(20), 20):
        state.note_record(Released(f"o{n}", NOW + n, 1, "driver_declined"), NOW)
        state.note_record(assigned(order(f"o{n}"), "d", time=NOW + n, attempt=2), NOW)
    assert [row["id"] for row in state.frame()["recent"]] == [f"o{n}" for n in range(19, 11, -1)]


def test_a_driver_who_is_not_drawn_can_still_be_looked_up(state, clock):
    tell(state, driver("gone", state="offline"), driver("quiet", state="silent"))
    clock.now += 601
    assert [panels.of_driver(state, name)["status"] for name in ("gone", "quiet")] == ["offline", "silent"]
    assert (state.frame()["cars"], state.frame()["skipped"]) == ([], {"cars that have long been silent": 1})
    tell(state, Tombstone("gone"))
    assert panels.of_driver(state, "gone") is None


def test_a_frame_says_why_it_may_not_be_the_present_picture(state, clock):
    state.cluster = Cluster(1, GridSpec(2), Settings(), GridSpec(2), 2)
    troubles = []
    for change in (
        lambda: None,
        lambda: state.note_status(status("a", [0])),
        lambda: state.note_status(status("b", [1])),
        lambda: setattr(state, "loading", True),
        lambda: setattr(state, "lost", "no answer"),
    ):
        change()
        troubles.append(state.frame()["trouble"])
    assert troubles == ["no_worker", "zones_without_worker", None, "loading", "lost"]


def test_every_citys_streets_and_slow_squares_are_drawn(tmp_path):
    settings, state = Settings(cities=two_towns(tmp_path)), MapState("test")
    spec = grid_for(settings, 2).spec
    state.cluster = Cluster(1, spec, settings, spec, 1)
    west = learnt(legs(1500, jam_seconds)).current
    for region, (_, lon) in enumerate((SWIFT, SLOUGH)):
        state.note_status(TrafficReport(None, replace(west, lon=lon, region=region)))
    streets = msgspec.json.decode(MapAnswers(state).streets(None))
    for lons in (streets[1::2], [lon for _, lon, _ in state.zones()["slow"]]):
        assert {round(lon / cars.UNITS_PER_DEGREE) for lon in lons} == {-71, -68}
