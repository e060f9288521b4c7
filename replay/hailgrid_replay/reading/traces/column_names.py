"""The fields of orders and drivers, and the names that their columns go by, the likeliest first."""

ENDS = ("pickup", "dropoff")
ORDER_COLUMNS = ("order_id", "time", "pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
DEADLINES = ("cancel_time", "pickup_by", "dropoff_by", "pickup_after")
LISTS = ("requires", "avoid")
FLAGS = ("open_ended", "exclusive")
PATIENCE = ("patience_s", "lost_cost_s")
WHOLE_NUMBERS = {"seats": 1, "priority": 0}
"""Each with the value that stands for an empty cell."""
OPTIONAL_COLUMNS = (
    *("price", "seats", *DEADLINES, "willing_to_pay", *LISTS, "dropoff_time"),
    *(*PATIENCE, "via", *FLAGS, "priority", "driven"),
)
TIME_FIELDS = ("time", "dropoff_time", *DEADLINES, "end_time")

DRIVER_COLUMNS = ("driver_id", "time", "lat", "lon")
OPTIONAL_DRIVER_COLUMNS = (
    *("end_time", "dest_lat", "dest_lon", "seats", "max_trips", "min_share"),
    *("tags", "cost_per_km", "speed_factor"),
)
"""With the required ones, in the order of `Online`'s arguments."""

Names = dict[str, list[str]]


def _spellings(firsts: str, seconds: str) -> list[str]:
    """Each first word joined to each second, then each second joined to each first."""
    pairs = [(first, second) for first in firsts.split() for second in seconds.split()]
    return [f"{a}_{b}" for a, b in pairs] + [f"{b}_{a}" for a, b in pairs]


END_WORDS = {
    "pickup": "pickup tpep_pickup lpep_pickup trip_pickup pickup_centroid pu trip_start start starting "
    "started origin orig from source src departure begin o",
    "dropoff": "dropoff tpep_dropoff lpep_dropoff trip_dropoff dropoff_centroid do trip_end end ending ended "
    "destination dest to target dst drop delivery arrival stop finish completed d",
}
_MOMENT = "datetime timestamp time at ts date on"
_REQUESTED = _spellings("request requested order ordered created booking booked", _MOMENT)
_BARE_TIMES = ["timestamp", "datetime", "ts", "date"]
_LAT = "lat latitude location_lat location_latitude station_latitude"
_LON = "lon longitude lng long location_long location_longitude station_longitude location_lon location_lng"
_Y, _X = "y northing y_coord", "x easting x_coord"
_GEOMETRY = ["geometry", "geom", "the_geom", "wkt"]

ORDER_NAMES: Names = {
    "order_id": _spellings("order trip ride request booking delivery job", "id uuid number no"),
    "time": [
        *("time", *_spellings(END_WORDS["pickup"], _MOMENT), *_REQUESTED, *_BARE_TIMES),
        *(*_spellings("placed placement rq call", _MOMENT), "treq"),
    ],
    "dropoff_time": _spellings(END_WORDS["dropoff"] + " delivered finished", _MOMENT),
    "duration_s": ["duration_s", "trip_seconds", "trip_time_in_secs", "duration_sec", "duration_seconds"],
    "duration_min": [],
    "price": ["price", "fare_amount", "fare_amt", "base_passenger_fare", "fare", "trip_fare", "total_fare"],
    "driven": [],
    "polyline": ["polyline"],
    "line": [*_GEOMETRY, "linestring"],
    **{
        name: [name]
        for name in (*WHOLE_NUMBERS, *DEADLINES, "willing_to_pay", *LISTS, *PATIENCE, "via", *FLAGS)
    },
}
_NODE = "node node_id node_index vertex osmid"
BARE_ENDS = (("start", "end"), ("origin", "destination"), ("from", "to"), ("source", "target"), ("o", "d"))
"""Pairs of columns that may hold the ids of nodes or zones."""
PLANAR_ORDER_NAMES: Names = {}
"""Guessed only with `--crs`, since x and y may be kilometres as well as degrees."""
for _end, _words in END_WORDS.items():
    _words += " restaurant store merchant begin_trip" if _end == "pickup" else ""
    ORDER_NAMES[f"{_end}_lat"], ORDER_NAMES[f"{_end}_lon"] = (
        _spellings(_words, _LAT),
        _spellings(_words, _LON),
    )
    ORDER_NAMES[f"{_end}_point"] = _spellings(_words, "point location geom geometry")
    ORDER_NAMES[f"{_end}_point"] += ["pickup", "origin"] if _end == "pickup" else ["dropoff", "destination"]
    ORDER_NAMES[f"{_end}_zone"] = _spellings(_words, "location_id zone_id zone taz community_area")
    ORDER_NAMES[f"{_end}_node"] = _spellings(_words, _NODE)
    PLANAR_ORDER_NAMES |= {f"{_end}_lat": _spellings(_words, _Y), f"{_end}_lon": _spellings(_words, _X)}

_RIDE = "trip ride order booking request job delivery"
DRIVEN_NAMES = [
    f"{start}{word}"
    for word in ("driven", "completed", "served", "fulfilled", "successful")
    for start in ("", "is_", "was_")
]
STATUS_NAMES = [
    *_spellings(f"{_RIDE} final end", "status state outcome result"),
    *("status", "trip_or_order_status", "outcome", "state", "result"),
]
_CANCELLED = "cancel cancelled canceled cancellation"
CANCEL_NAMES = [
    *_CANCELLED.split(),
    *_spellings(
        _CANCELLED, f"is was flag at on by reason datetime car driver rider customer passenger {_RIDE}"
    ),
    *_spellings(
        "cancelled canceled cancelled_rides canceled_rides", "by_driver by_customer by_rider by_passenger"
    ),
]
"""Columns that are empty or false in a row that was driven."""

_PARTY = _spellings(
    "passenger passengers pax rider riders person persons people seat seats",
    "count num n number number_of no_of",
)
LIKELY_ORDER_NAMES: Names = {
    "order_id": ["id", "uuid"],
    "time": _REQUESTED,
    "seats": ["passengers", "pax", "party_size", "group_size", "riders", "persons", "people", *_PARTY],
    "price": [
        *(*ORDER_NAMES["price"], "total_amount", "trip_total", "amount", "cost", "total", "revenue", "fee"),
        *_spellings("price fare cost", "total usd eur gbp trip ride final estimated"),
        *("delivery_fee", "booking_value"),
    ],
    "dropoff_time": ORDER_NAMES["dropoff_time"],
    "duration_min": _spellings("duration trip_duration trip travel_time time_taken", "min mins minutes"),
    "duration_s": [*ORDER_NAMES["duration_s"], "duration", "trip_duration", "travel_time", "trip_time"],
    "cancel_time": _spellings("cancel cancelled canceled cancellation", _MOMENT),
    "pickup_by": ["latest_pickup", "latest_pickup_time", "pickup_deadline", "latest_departure"],
    "dropoff_by": ["latest_dropoff", "latest_arrival", "deadline", "deliver_by", "due_time", "due_at"],
    "pickup_after": ["earliest_pickup", "earliest_pickup_time", "ready_time", "ready_at", "scheduled_time"],
    "patience_s": ["patience", "max_wait", "max_wait_s", "max_wait_time"],
}
"""Too uncertain to be taken unasked, or a change to what a layout means; but worth a note."""

_DRIVER = "driver vehicle car cab taxi courier rider veh"
_ON, _OFF = "start shift_start online on available login from", "end shift_end offline off logout until to"
_HERE = "start origin initial current position home driver vehicle courier"
DRIVER_NAMES: Names = {
    "driver_id": [*_spellings(_DRIVER, "id uuid number no"), "id", *_DRIVER.split()],
    "time": ["time", *_spellings(_ON, _MOMENT), "shift_start", "start", "available_from", *_BARE_TIMES],
    "lat": [*_LAT.split(), *_spellings(_HERE, _LAT)],
    "lon": [*_LON.split(), *_spellings(_HERE, _LON)],
    "point": [*_GEOMETRY, "point", "location", "position"],
    "node": [*_NODE.split(), *_spellings(f"{_HERE} init final", _NODE), "pos"],
    "dest_node": _spellings("dest destination", _NODE),
    "end_time": ["end_time", *_spellings(_OFF, _MOMENT), "shift_end", "end", "available_until"],
    "dest_lat": _spellings("dest destination", _LAT),
    "dest_lon": _spellings("dest destination", _LON),
    **{name: [name] for name in OPTIONAL_DRIVER_COLUMNS[3:]},
}
PLANAR_DRIVER_NAMES: Names = {
    field: [*axis.split(), *_spellings(_HERE, axis)] for field, axis in (("lat", _Y), ("lon", _X))
}
LIKELY_DRIVER_NAMES: Names = {
    "seats": ["capacity", "passengers", "max_passengers", "vehicle_capacity", "seating_capacity", *_PARTY],
    "end_time": DRIVER_NAMES["end_time"],
    "dest_lat": [*DRIVER_NAMES["dest_lat"], *_spellings("end home", _LAT)],
    "dest_lon": [*DRIVER_NAMES["dest_lon"], *_spellings("end home", _LON)],
    "tags": ["skills", "vehicle_type", "features"],
}
SHIFT_WORDS = {"time": "start|begin|from|in|on|login", "end_time": "end|finish|stop|until|to|out|off|logout"}
"""A column with one of these words in its name, such as `work_start`, is worth a note."""
SHIFT_LENGTH_NAMES = [
    *_spellings("shift work working online", "hours minutes length duration"),
    "hours",
    "duration",
]

VACANT_NAMES = ["vacant", "is_vacant", "empty", "is_empty", "for_hire", "for_hire_light"]
VAGUE_OCCUPIED_NAMES = [*_spellings("taxi vehicle car cab meter", "status state"), "status", "state", "flag"]
"""Taken only if their cells say occupied or vacant."""
FIX_NAMES: Names = {
    "vehicle_id": [*DRIVER_NAMES["driver_id"], *_spellings(_DRIVER, "num"), "plate", "device_id", "vid"],
    "time": ["time", *_spellings("gps fix record unix", _MOMENT), *_BARE_TIMES, "stime", "recorded_at"],
    "lat": [*_LAT.split(), *_spellings(f"gps position current {_DRIVER}", _LAT)],
    "lon": [*_LON.split(), *_spellings(f"gps position current {_DRIVER}", _LON)],
    "point": DRIVER_NAMES["point"],
    "occupied": [
        *("occupied", "is_occupied", "occupancy", "hired", "is_hired"),
        *("busy", "loaded", "meter_on", "on_trip"),
        *_spellings("open occupancy occupied passenger load", "status state flag"),
        *("has_passenger", "with_passenger", "passenger", "passengers", "passenger_count", *VACANT_NAMES),
    ],
}
