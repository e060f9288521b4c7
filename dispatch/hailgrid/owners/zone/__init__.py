"""A zone: the owner of the orders that are picked up in it."""
