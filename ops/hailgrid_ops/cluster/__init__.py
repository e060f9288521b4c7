"""The local cluster: one broker and some workers on this machine, with their state in one folder."""

from hailgrid_ops.cluster.local import LocalCluster, connection_of

__all__ = ["LocalCluster", "connection_of"]
