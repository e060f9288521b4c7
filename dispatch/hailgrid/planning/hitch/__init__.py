"""Shared-route hitching (Ta et al., 2018): one rider for each driver who is going the same way."""

from hailgrid.planning.hitch.index import DriverIndex
from hailgrid.planning.hitch.joining import Join, join
from hailgrid.planning.hitch.searching import Search
from hailgrid.planning.hitch.shares import route_share
from hailgrid.planning.hitch.trips import Trips, trips_of_drivers, trips_of_orders

__all__ = [
    "DriverIndex",
    "Join",
    "Search",
    "Trips",
    "join",
    "route_share",
    "trips_of_drivers",
    "trips_of_orders",
]
