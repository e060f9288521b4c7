"""Reads traces, plays riders and drivers, measures, audits and draws."""
