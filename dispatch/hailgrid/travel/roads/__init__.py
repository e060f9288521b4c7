"""Travel on a road network: building its file, and answering from it."""

from hailgrid.travel.roads.network import Network
from hailgrid.travel.roads.router import Roads

__all__ = ["Network", "Roads"]
