"""The tables that end the long form."""

import statistics
from collections import defaultdict

from tests.support.faults import ANSWER_S


def summary_lines(rounds):
    """`rounds` has the seed, the policy and the `Outcome` of each."""
    by_policy, by_kind, breaches = defaultdict(list), defaultdict(list), defaultdict(int)
    for seed, policy, outcome in rounds:
        by_policy[policy] += outcome.trials
        breaches[policy] += len(outcome.breaches)
        for trial in outcome.trials:
            by_kind[trial.name].append(trial)
        yield from (f"BREACH in seed {seed}, {policy}: {breach}" for breach in outcome.breaches)
        yield from (f"LATE in seed {seed}, {policy}: {name}, {wait_s} s" for name, wait_s in outcome.late)
    yield from _table("Policy", by_policy, breaches)
    found = {name: sum(len(trial.breaches) for trial in trials) for name, trials in by_kind.items()}
    yield from _table("Fault", dict(sorted(by_kind.items())), found)
    everything = [trial for trials in by_policy.values() for trial in trials]
    yield from _table("", {"All": everything}, {"All": sum(breaches.values())})


def _table(heading, groups, breaches):
    yield ""
    yield f"| {heading} | Faults | Breaches | Over {ANSWER_S:g} s | Median answer | Slowest | Time a fault |"
    yield "|---" * 7 + "|"
    for name, trials in groups.items():
        waits = [trial.wait_s for trial in trials if trial.wait_s is not None]
        answers = f"{statistics.median(waits):.1f} s | {max(waits):.1f} s" if waits else " | "
        late, took_s = sum(wait_s > ANSWER_S for wait_s in waits), sum(trial.took_s for trial in trials)
        each_s = took_s / max(len(trials), 1)
        yield f"| {name} | {len(trials)} | {breaches[name]} | {late} | {answers} | {each_s:.0f} s |"
