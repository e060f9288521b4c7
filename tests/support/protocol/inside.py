"""The only reads of what a partition or a policy does not publish."""

from hailgrid.owners import key_of


def takes_busy_drivers(policy):
    return getattr(policy, "pooling", False) or getattr(policy, "busy_drivers", False)


def live_facts(partition):
    """By key, the orders and drivers as the live objects have them."""
    orders = partition.zone.orders
    facts = partition.shard.records, orders.open, orders.closed, orders.booked.entries
    return {key_of(fact): fact for table in facts for fact in table.values()}


def zone_view(partition):
    """The drivers of which a zone has copies, and the ids of the orders that its policy is shown."""
    candidates = partition.zone.candidates
    return list(candidates.all_drivers()), {order.order_id for order in candidates.orders.values()}
