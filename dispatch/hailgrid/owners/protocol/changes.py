"""What a `change` makes of an order."""

from msgspec.structs import replace

from hailgrid.model import Change
from hailgrid.owners.protocol.messages import Ticket
from hailgrid.pricing import Tariff
from hailgrid.rules.ways import order_metres, order_seconds
from hailgrid.travel import Travel


def changed(ticket: Ticket, change: Change, now: float, travel: Travel, tariff: Tariff) -> Ticket:
    """The ticket with a change's terms; the same object if it has them already.

    The tariff prices it again, with the surge that it had, unless it brought its own price. `pickup_by` and
    `dropoff_by` stay, unless the new terms put them out of reach. A new `pickup_after`
    that had passed when it was sent means "now", so that the order's wait does not begin in the past. A destination
    ends an order's being open-ended, and keeps its `via`.
    """
    order, ride_s, ride_m = ticket.order, ticket.ride_s, ticket.ride_m
    lat, lon = change.dropoff_lat, change.dropoff_lon
    is_news = order.open_ended or (lat, lon) != (order.dropoff_lat, order.dropoff_lon)
    if lat is not None and lon is not None and is_news:
        order = replace(order, dropoff_lat=lat, dropoff_lon=lon, open_ended=False)
        ride_s, ride_m = order_seconds(order, travel), round(order_metres(order, travel), 1)
    if change.pickup_after is not None:
        after = max(change.pickup_after, min(change.time, order.ready_at))
        if after != order.ready_at:
            order = replace(order, pickup_after=after)
    if order is ticket.order:
        return ticket
    if ticket.surge is not None and ride_m is not None:
        order = replace(order, price=tariff.price(order, ride_m, ride_s, ticket.surge))
    if order.pickup_by is not None and order.pickup_by < order.ready_at:
        order = replace(order, pickup_by=None)
    if order.dropoff_by is not None and max(now, order.ready_at) + ride_s > order.dropoff_by:
        order = replace(order, dropoff_by=None)
    return replace(ticket, order=order, ride_s=ride_s, ride_m=ride_m)
