"""What `--set` may change in policy `delivery`."""

from dataclasses import dataclass

from hailgrid.errors import InputError

_MOST_WEIGHT = 1e6


@dataclass(frozen=True)
class DeliveryOptions:
    """The options of policy `delivery`."""

    lead_s: float = 30.0
    """An order is assigned this long before its courier must set out."""
    hold_s: float = 180.0
    """The longest that an order whose food is ready stays unassigned, if it has a courier in view."""
    wind_down_s: float = 0.0
    """No pickup is planned within this long of the end of a shift."""
    busy_weight: float = 0.3
    """The cost of a second in which a courier is kept from new orders, in seconds to the door."""
    drive_weight: float = 0.1
    """The cost of a second's driving, in the same unit."""
    effort: int = 6
    """Attempts to improve the routes, for each waiting order in each round."""
    reach_s: float = 300.0
    """With `--reposition`: a courier's use to a kitchen falls to about a third with each drive of this long."""
    move_cost: float = 0.3
    """With `--reposition`: the share of its use that a courier must gain for each `reach_s` that it drives."""

    def __post_init__(self) -> None:
        for name in ("busy_weight", "drive_weight", "move_cost"):
            if (value := getattr(self, name)) > _MOST_WEIGHT:
                raise InputError(f"--set {name} must be at most {_MOST_WEIGHT:g}, not {value:g}")
