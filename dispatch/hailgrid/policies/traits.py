"""What a policy declares about itself, read once."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

from hailgrid.policies.interface import PolicyFactory
from hailgrid.settings import Settings


@dataclass
class _NoOptions:
    pass


@dataclass(frozen=True)
class Traits:
    """A policy's class may have any of these attributes. Each that it lacks has the default given here."""

    busy_drivers: bool = False
    """Drivers with a plan are candidates too, placed where they will finish."""
    pooling: bool = False
    """Drivers with a plan are copied to the zones along that plan instead, and are kept out of the searches."""
    max_trips: int | None = None
    """The most trips of a driver that states no limit."""
    reassignable: bool = True
    """False refuses `--reassign` and `--fair-within`, whose changes of car would undo what the policy is for."""
    horizon_s: float | None = None
    """It is shown bookings at least this long ahead, and their cars are left to it and not to the zone."""
    nearest_drivers: int = 0
    """It chooses among only this many of each order's nearest drivers, so a zone may keep far ones from it."""
    Options: type = _NoOptions
    """A dataclass of numbers with defaults, which names what `--set` may change."""
    check: Callable[[Settings], None] | None = None
    """A static method that raises `InputError`, before any work starts, if the settings will not do."""
    allows_ranks: bool = True
    """False refuses areas with a rank, whose cars would get orders past the policy's own conditions."""
    heeds_priority: bool = False
    """It lets orders with a higher `priority` go first itself. Otherwise the zone gives them cars before it."""

    @classmethod
    def of(cls, policy: PolicyFactory) -> Self:
        """What a policy's class, or another factory, declares."""
        return cls(
            **{each.name: getattr(policy, each.name) for each in fields(cls) if hasattr(policy, each.name)}
        )

    @property
    def takes_busy_drivers(self) -> bool:
        """Whether it gives orders to drivers who have a plan."""
        return self.pooling or self.busy_drivers

    @property
    def times_bookings(self) -> bool:
        """Whether it sees for itself that bookings are met. Otherwise the zones and the shards do."""
        return self.horizon_s is not None
