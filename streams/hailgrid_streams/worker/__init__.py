"""A worker: a Faust app whose agent drives the partitions that its group gives it."""
