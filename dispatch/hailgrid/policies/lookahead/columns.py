"""A future's points are indexed by side (orders, drivers), column and slot, so that a scan of one column can use vector
instructions. Columns 0 to 3 are a place."""

DUE = 4
"""When it appears; infinity for a slot that is empty or not yet linked."""
PHANTOM = 5
"""1 for a forecast, 0 for a real driver."""
GIVEN_DUE = 6
TAGS = 7
"""The `tag_bits` that an order needs, or that a driver has."""
COLUMNS = 8
