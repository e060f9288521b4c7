"""The two kinds of owner, zones and fleet shards, and the protocol between them."""

from hailgrid.owners.partition import Partition
from hailgrid.owners.protocol.output import Output
from hailgrid.owners.protocol.routing import Router, owner_of, shard_of
from hailgrid.owners.protocol.state import State, StateKey, key_of
from hailgrid.owners.regrid import recent_arrivals, regrid
from hailgrid.owners.shard.directory import InternalMessage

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
