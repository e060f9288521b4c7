"""The deciders: no Kafka, no wall clock, no trace formats."""
