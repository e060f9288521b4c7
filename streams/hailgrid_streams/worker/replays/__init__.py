"""Replays: runs of a trace that share the workers with the live fleet. The rest of a worker sees only `Replays`."""

from hailgrid_streams.worker.replays.runs import Replays

__all__ = ["Replays"]
