"""The seeded protocol runs through real workers, with no broker and no real time.

`timeline` runs the processes, `kafka` holds the logs and transactions, and `clients` stands in for aiokafka.
`group` deals the partitions out to workers, and `cluster` brings the mishaps. `audit` and `tracers` check each commit,
`runs` plays a seed, and `breaks` shows that a run can fail.
"""
