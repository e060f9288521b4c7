"""The choices made when a road network is built."""

from dataclasses import dataclass

from hailgrid.settings import check_bounds, setting

MAX_TABLE_NODES = 16_384


@dataclass(frozen=True, kw_only=True)
class BuildSettings:
    """What is fixed when a network is built."""

    reach_m: float = setting(
        200.0, "--reach-m M", "A point further than this from every street is rejected.", low=1, high=1e5
    )
    speed_kmh: float | None = setting(
        None, "--speed-kmh KMH", "One speed on every road, in place of the source's.", low=0.1, high=1000
    )
    cluster_m: float = setting(
        0.0,
        "--cluster-m M",
        "Approximate: group nodes within this distance of a centre, which stands for them.",
        low=0,
        high=1e5,
    )
    table_nodes: int = setting(
        6000,
        "--table-nodes N",
        "Keep a table of all pairs for a network of at most this many nodes.",
        low=0,
        high=MAX_TABLE_NODES,
    )
    stop_anywhere: bool = setting(
        False, "--stop-anywhere", "Let cars stop on motorways, bridges and in tunnels."
    )
    u_turn_s: float = setting(20.0, "--u-turn S", "The time that a U-turn takes.", low=0.001, high=600)
    turn_restrictions: bool = setting(True, "--turn-restrictions", "Keep to the map's turn restrictions.")

    def __post_init__(self) -> None:
        check_bounds(self)
