"""The only reads of what a partition does not publish."""

from hailgrid.owners import key_of


def live_facts(partition):
    """By key, the orders and drivers as the live objects have them."""
    orders = partition.zone.orders
    facts = partition.shard.records, orders.open, orders.closed, orders.booked.entries
    return {key_of(fact): fact for table in facts for fact in table.values()}


def copies_in(partition):
    """The drivers of which a zone has copies that are not spoken for."""
    return list(partition.zone.candidates.all_drivers())


def leftovers_in(partition):
    """Whatever a zone still shows its policy, keeps from it, or waits for."""
    zone = partition.zone
    held = [(why, name) for why, names in zone.holds.of.items() for name in names]
    return [*zone.candidates.orders.values(), *held, *zone.awaited]


def guest_holds(partition):
    """Each guest for which a zone keeps a driver, with that driver. None while a snapshot may bring it again."""
    zone = partition.zone
    return [(name, *kept) for name, kept in zone.holds.of["guest"].items() if kept and not zone.awaited]


def grid_of(partition):
    return partition._context.grid
