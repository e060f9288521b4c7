"""A real Apache Kafka broker on this machine, with nothing to install."""

from hailgrid_ops.broker.java import BrokerUnavailable, run_tool
from hailgrid_ops.broker.server import Broker

__all__ = ["Broker", "BrokerUnavailable", "run_tool"]
