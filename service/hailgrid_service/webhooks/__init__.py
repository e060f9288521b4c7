"""Delivering trips to webhooks."""
