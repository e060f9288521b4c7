"""Prints the kernels that are compiled or loaded after the warm-up. Each case runs in a fork that has only imported.

python -m tests.support.late_kernels SETTINGS_AS_JSON...
"""

import json
import os
import random
import sys
import traceback

from numba.core.registry import cpu_target

import hailgrid.reposition  # noqa: F401
from hailgrid import kernel_cache
from hailgrid.learning import Leg
from hailgrid.owners.partition import fallback_settings
from hailgrid.owners.protocol.messages import Legs
from hailgrid.policies import load_policy, policy_names
from hailgrid.settings import Settings
from hailgrid_streams.worker.warm_up import warm_up
from tests.support.wild import Wild

TOWN = -33.896, -70.596


class Fixed(Wild):
    """Wild events under given settings, in a town whose traffic is learnt half way through."""

    def __init__(self, seed, settings, zones):
        self.given = settings
        super().__init__(seed, settings.policy, town=TOWN, zones=zones)
        self.wildness = (0.03, 0.15)[seed % 2]

    def settings(self, policy, roads):
        return self.given

    def events(self):
        network, chance = self.network, random.Random(0)
        if len(self.orders) == 12:
            ends = [(*self.near(), *self.near()) for _ in range(300)]
            legs = [Leg(str(chance.random()), *each, 60 + 2 * network.travel.seconds(*each)) for each in ends]
            network.post(0, 0, Legs(legs))
        return super().events()


def late_kernels(settings, seeds):
    warm_up(settings)
    late, load = set(), kernel_cache._KernelCache.load_overload

    def noting(cache, signature, context):
        late.add(f"{cache._kernel.__module__}.{cache._kernel.__name__}")
        return load(cache, signature, context)

    kernel_cache._KernelCache.load_overload = noting
    fallback = fallback_settings(settings)
    seen = set()
    for seed in range(seeds):
        for each, zones, steps in ((settings, (3, 1)[seed % 2], 120), (fallback, 2, 20)):
            network = Fixed(seed, each, zones).run(steps).network
            seen |= {kind for kind, _ in network.counts} | {type(each).__name__ for each in network.records}
            seen |= {"model"} if network.counts["traffic", "models"] else set()
    return {"late": sorted(late), "seen": sorted(seen)}


def main():
    cpu_target.target_context.refresh()  # Numba's own imports, like the policies', are then paid for once.
    for name in policy_names():
        load_policy(name)
    for case in sys.argv[1:]:
        if child := os.fork():
            os.waitpid(child, 0)
            continue
        try:
            found = late_kernels(
                Settings(**json.loads(case)), int(2 * float(os.environ.get("FUZZ_EFFORT", "1")))
            )
            print(json.dumps(found), flush=True)
        except Exception:
            traceback.print_exc()
        os._exit(0)


if __name__ == "__main__":
    main()
