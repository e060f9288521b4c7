"""The two kinds of owner, zones and fleet shards, and the protocol between them."""

from hailgrid.owners.directory import InternalMessage
from hailgrid.owners.output import Output
from hailgrid.owners.partition import Partition
from hailgrid.owners.regrid import recent_arrivals, regrid
from hailgrid.owners.routing import Router, owner_of, shard_of
from hailgrid.owners.state import State, StateKey, key_of

__all__ = [
    "InternalMessage",
    "Output",
    "Partition",
    "Router",
    "State",
    "StateKey",
    "key_of",
    "owner_of",
    "recent_arrivals",
    "regrid",
    "shard_of",
]
