"""`hailgrid audit`: check a run's outcomes against the rules."""

import json
from collections import Counter
from pathlib import Path

import click

from hailgrid_ops.flags import flag

SHOWN_PER_RULE = 20


@click.command("audit")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--roads", metavar="PATH", help="The run's road network, if it has moved.")
@click.option("--cities", metavar="FILE", help="The run's cities, if their road networks have moved.")
@flag("--json", "as_json", is_flag=True, help="Print one JSON object, with every breach.")
def command(folder: Path, roads: str | None, cities: str | None, as_json: bool) -> None:
    """Check the run in DIR against the rules. Exits 1 on any breach."""
    from hailgrid_replay.judging.audit import RULES, audit

    found = audit(folder, roads, cities)
    if as_json:
        breaches = [breach._asdict() for breach in found.breaches]
        late = {"late": [miss._asdict() for miss in found.late]} if found.late else {}
        click.echo(json.dumps({**found._asdict(), "breaches": breaches, **late}, indent=2))
    else:
        counts: Counter[str] = Counter()
        for breach in found.breaches:
            counts[breach.rule] += 1
            if counts[breach.rule] <= SHOWN_PER_RULE:
                click.echo(str(breach))
        for rule, count in counts.items():
            hidden = " (--json lists all)" if count > SHOWN_PER_RULE else ""
            click.echo(f"{count:>7,} {rule}{hidden}. The rule: {RULES[rule]}")
        if found.late:
            misses = ", ".join(
                f"{n:,} {rule}" for rule, n in Counter(miss.rule for miss in found.late).items()
            )
            click.echo(f"Missed on the road, which is no breach: {misses} (--json lists them).")
        total = len(found.breaches)
        verdict = f"FAILED: {total:,} breach{'es' * (total > 1)}" if total else "Passed: no breach"
        click.echo(f"{verdict} among {found.orders:,} orders and {found.drivers:,} drivers.")
    if found.breaches:
        raise SystemExit(1)
