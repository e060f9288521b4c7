"""What a policy is told has changed."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Changes:
    """The slots that changed since a policy last decided.

    No slot is both added and removed. A driver whose plan changed comes back in a new slot. Those in the
    matches that the policy returned are gone already, and are not listed as removed.
    """

    orders_added: list[int] = field(default_factory=list)
    orders_removed: list[int] = field(default_factory=list)
    drivers_added: list[int] = field(default_factory=list)
    drivers_removed: list[int] = field(default_factory=list)
    drivers_moved: list[int] = field(default_factory=list)
    orders_refused: list[int] = field(default_factory=list)
    """Those of `orders_added` that are back because their proposal was refused, or that have queued."""
    orders_queued: list[int] = field(default_factory=list)
    """Those of `orders_refused` that have queued, because their zone had too many orders to show at once."""
