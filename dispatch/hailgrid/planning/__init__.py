"""Planning for drivers who have somewhere to be."""
