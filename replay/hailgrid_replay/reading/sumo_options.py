"""The world of `hailgrid sumo`. It loads no large library, so that a command's `--help` is quick."""

from dataclasses import dataclass

from hailgrid.settings import check_bounds, setting

SUMO_DISPATCHERS = {
    "sumo-greedy": "greedy",
    "sumo-greedy-closest": "greedyClosest",
    "sumo-greedy-shared": "greedyShared",
    "sumo-route-extension": "routeExtension",
}
"""SUMO's own dispatchers: the name that `--policy` takes, and the name in SUMO."""


@dataclass(frozen=True, kw_only=True)
class SumoOptions:
    """What is the same in SUMO whoever dispatches. Raises `InputError` for a value outside its bounds."""

    other_cars: int = setting(
        1000, "--other-cars N", "Cars that set out each hour between random streets.", low=0, high=1_000_000
    )
    boarding_s: float = setting(20.0, "--boarding S", "How long a taxi stands at a pickup.", low=0, high=600)
    give_up_s: float = setting(
        900.0, "--give-up S", "A rider who has not been picked up leaves after this long.", low=1, high=86_400
    )
    bearing: bool = setting(True, "--bearing", "Taxis say which way they face.")
    gps_noise_m: float = setting(
        0.0, "--gps-noise M", "Standard deviation of a fix's error, north and east.", low=0, high=1000
    )

    def __post_init__(self) -> None:
        check_bounds(self)
