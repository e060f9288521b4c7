"""The files and experiments of shared-route hitching."""

from hailgrid_replay.hitching.files import Instance, read_instance, read_riders, write_join, write_pairs

__all__ = ["Instance", "read_instance", "read_riders", "write_join", "write_pairs"]
