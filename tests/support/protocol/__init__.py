"""The seeded protocol runs: an unruly town, played through any cluster, and checked after every commit.

`world` plays a run, `setups` and `people` make it up from a seed, and `cluster` says what it needs of a cluster.
`ledger` keeps all that was sent and committed, and calls the `*_checks`. `mutants` switches off each of the `rules`
in turn, to show that those can fail. docs/change/testing.md has more.
"""
