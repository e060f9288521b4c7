"""Quotes: the price and the wait for a ride that nobody has ordered yet. Nothing here does any I/O."""
