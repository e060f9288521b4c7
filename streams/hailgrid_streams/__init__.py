"""Runs the deciders on Kafka under Faust, and the client for producers and consumers."""
