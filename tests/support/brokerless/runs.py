"""One seeded run through workers."""

from contextlib import ExitStack
from functools import partial

from tests.support.brokerless.cluster import Workers
from tests.support.protocol.world import World

SETUPS = [("nearest", 1), ("earliest", 3), ("pool-pbm", 1), ("batch", 1), ("pool-pbm", 3), ("earliest", 1)]
"""The policy and the number of towns. Seeds take them in turn."""


def run(seed):
    """Gives the `World`. If a check fails, the error has the command that repeats it."""
    try:
        with ExitStack() as stack:
            world = World(seed, *SETUPS[seed % len(SETUPS)], cluster=partial(Workers, seed=seed, stack=stack))
            world.run()
            world.cluster.audit.check_at_the_end(world.cluster.kafka.logs)
    except Exception as error:
        error.add_note(f"To repeat it: python -m tests.support.brokerless --seed {seed} --log")
        raise
    return world
