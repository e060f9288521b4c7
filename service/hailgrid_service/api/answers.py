"""What the service answers. Times are Unix seconds."""

from typing import Literal

from msgspec import Struct, field

from hailgrid.areas import AreaKind
from hailgrid.model import FleetRecord, Trip, TripState
from hailgrid_service.api.bodies import Details
from hailgrid_service.geocoder import FoundAddress
from hailgrid_service.records.events import RefusedRequest


class ProblemAnswer(Struct, omit_defaults=True):
    """An error, as in RFC 9457. Programs should test `code`."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    field: str | None = None


class QuoteAnswer(Struct):
    """`wait_s` is null if no car is in reach. `currency` is null unless the tariff file names one."""

    quote_id: str
    price: float
    currency: str | None
    wait_s: float | None
    ride_s: float
    distance_m: float
    expires_at: float


class CarPosition(Struct):
    lat: float
    lon: float
    time: float


class LineString(Struct):
    """GeoJSON, so each point is a longitude and then a latitude."""

    type: Literal["LineString"]
    coordinates: list[list[float]]


class MultiLineString(Struct):
    """GeoJSON."""

    type: Literal["MultiLineString"]
    coordinates: list[list[list[float]]]


class Job(Trip, tag="trip", kw_only=True):
    """An order as its driver sees it."""

    details: Details | None = None


class PlannedJob(Job, tag="trip", kw_only=True):
    """An order in a driver's plan. Until it is accepted, `assigned_at` is when its offer began."""

    assigned_at: float | None = None


class ListedOrder(Job, tag="trip", kw_only=True):
    """An order in a list. Its `version` is 0 until a worker has read it."""

    tracking_url: str
    erased: bool = False


class OrderAnswer(ListedOrder, tag="trip", kw_only=True):
    """An order. `route` is what its car has yet to drive for it, and `track` is what the car drove with its rider."""

    history: list[Trip]
    refusals: list[RefusedRequest] = field(default_factory=list)
    car: CarPosition | None = None
    route: LineString | None = None
    track: LineString | None = None


class OrderList(Struct):
    items: list[ListedOrder]
    next: str | None


class TrackedRide(Struct):
    """All that a rider's link shows. `time` is the service's own, for a phone whose clock is wrong."""

    time: float
    state: TripState
    driver_id: str | None
    pickup_lat: float
    pickup_lon: float
    dropoff_lat: float | None
    dropoff_lon: float | None
    pickup_after: float | None
    pickup_at: float | None
    dropoff_at: float | None
    arrived_at: float | None
    car: CarPosition | None
    route: LineString | None


class DriverAnswer(FleetRecord, tag="driver", kw_only=True):
    """A driver, with the orders of its plan. `jobs` is null while the database is away."""

    jobs: list[PlannedJob] | None


class DriverList(Struct):
    items: list[FleetRecord]
    next: str | None


class Taken(Struct):
    """How many events Kafka has been given."""

    events: int


class DriverLink(Struct):
    """A driver's token, the address of its page, and that address as a QR code: an SVG picture in a `data:` URL."""

    token: str
    url: str
    qr_code: str


class PartyAnswer(Struct):
    name: str
    role: str
    driver_id: str | None
    time: float


class NamedPlace(Struct, frozen=True):
    """An area of `--areas`, by a point inside it."""

    name: str
    kind: AreaKind
    lat: float
    lon: float


class CityEntry(Struct):
    """A city of `--cities`. Every place belongs to the city whose point is nearest."""

    name: str
    lat: float
    lon: float
    currency: str | None


class CityAnswer(Struct):
    """What an app needs to know of the cluster. `has_workers` is false while none is heard.

    `currency` is null if the `cities` differ in it.
    """

    time: float
    currency: str | None
    places: list[NamedPlace]
    policy: str
    seats: int
    accept_within_s: float | None
    expire_after_s: float
    silent_after_s: float
    has_workers: bool
    has_geocoder: bool
    cities: list[CityEntry]


class AddressList(Struct):
    items: list[FoundAddress]
    next: str | None


class NewWebhook(Struct):
    """The secret is given only this once."""

    id: str
    url: str
    secret: str


class WebhookAnswer(Struct):
    """`owed` counts the deliveries that have yet to be made, and `given_up` those that never will be."""

    id: str
    url: str
    created_at: float
    owed: int
    given_up: int
    last_error: str | None
    last_error_at: float | None


class WebhookList(Struct):
    items: list[WebhookAnswer]
    next: str | None
