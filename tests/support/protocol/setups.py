"""The map, the grid and the settings of a seeded run."""

import random
from dataclasses import dataclass, replace

from hailgrid.grid import Grid
from hailgrid.settings import Settings
from tests.support.points import point, settings
from tests.support.protocol.careless import Careless
from tests.support.protocol.rank_checks import town_areas

SIDE_M = 3000
TOWNS_EAST_M = (0, 100_000, 200_000)
_spread = random.Random(0)
_TOWN = [point(_spread.uniform(0, SIDE_M), _spread.uniform(0, SIDE_M)) for _ in range(200)]
_TOWNS = [point(east + _spread.uniform(0, SIDE_M), _spread.uniform(0, SIDE_M)) for east in TOWNS_EAST_M * 70]
GRIDS = [Grid.balanced(*zip(*_TOWN, strict=True), zones) for zones in (1, 2, 3, 4)]
REGIONAL_GRIDS = [
    GRIDS[2],
    *(Grid.balanced(*zip(*_TOWNS, strict=True), zones, reach_m=2500) for zones in (2, 3, 5, 6)),
]


@dataclass(frozen=True)
class Setup:
    settings: Settings
    grid: Grid
    grids: list
    """Those that the cluster may change to."""
    towns: tuple
    """How far east each lies, in metres."""
    policy: type | None
    """What stands in for the policy that the settings name."""
    learns: bool
    """Whether the cluster should feed itself enough legs to learn traffic, if it can."""
    many_moves: bool
    """Whether the run is given over to moves, whose races are otherwise rare."""
    seed: float
    """For whatever a cluster draws by itself."""
    start: float = 1000.0
    has_jobs: bool = False
    """Whether drivers arrive and pause, and orders have a `via`, an open end or a car to themselves."""
    has_preferences: bool = False
    """Whether orders have priorities and share a few kerbs, and idle drivers are preferred if the policy allows."""


def draw_setup(chance, policy, towns):
    """`policy` is a name, or `careless`. With `+ranks` after it, the town has ranks. For `+jobs`, see `has_jobs`."""
    if policy.endswith("+preferences"):
        setup = draw_setup(chance, policy.removesuffix("+preferences"), towns)
        within_s = 0.0 if policy.startswith("delivery") else 100.0
        drawn = replace(setup.settings, fair_within_s=within_s, stop_time_s=10.0)
        drawn = replace(drawn, reassign_saving_s=max(drawn.reassign_saving_s, within_s))
        return replace(setup, settings=drawn, has_preferences=True)
    policy, has_jobs = policy.removesuffix("+jobs"), policy.endswith("+jobs")
    policy, has_ranks = policy.removesuffix("+ranks"), policy.endswith("+ranks")
    grids = GRIDS if towns == 1 else REGIONAL_GRIDS
    drawn = settings(
        policy="pool-insertion" if policy == "careless" else policy,
        areas=town_areas() if has_ranks else None,
        window_s=3.0,
        expire_after_s=chance.choice([25.0, 60.0]),
        silent_after_s=chance.choice([8.0, 20.0, 90.0]),
        stalled_after_s=chance.choice([5.0, 30.0]),
        accept_within_s=chance.choice([None, None, 10.0]),
        max_pickup_s=250.0,
        max_wait_s=chance.choice([None, 200.0]),
        max_detour=chance.choice([1.8, 3.0]),
        stop_time_s=chance.choice([0.0, 0.0, 10.0]),
        border_s=chance.choice([None, 0.0, 50.0]),
        reassign=chance.random() < 0.5 and policy not in ("delivery", "careless"),
        reposition=chance.random() < (0.7 if policy == "careless" else 0.15),
        reassign_saving_s=chance.choice([1.0, 15.0]),
        move_cutoff_s=5.0,
        base_fee=0.0,
        cost_per_km=0.0,
    )
    if many_moves := drawn.reassign and chance.random() < 0.4:
        drawn = replace(
            drawn, expire_after_s=60.0, silent_after_s=1000.0, accept_within_s=None, max_wait_s=None
        )
        drawn = replace(drawn, stalled_after_s=1000.0, max_moves=5, move_delay_s=600.0)
    stand_in = Careless if policy == "careless" else None
    grid, learns = chance.choice(grids[1:]), chance.random() < 0.1
    east_m = TOWNS_EAST_M[:towns]
    return Setup(drawn, grid, grids, east_m, stand_in, learns, many_moves, chance.random(), has_jobs=has_jobs)
