"""`hailgrid paper`: the papers' experiments."""

import click

from hailgrid_ops.lazy_group import LazyGroup

_PAPERS = {
    "waiting": "Wang and Bei: when to wait and when to match.",
    "pooling": "Zheng, Chen and Ye: price-aware pooling.",
    "hitching": "Ta and others: shared-route hitching.",
    "shifts": "Jia, Xu and Liu: planning over drivers' shifts.",
}


@click.group("paper", cls=LazyGroup, package="hailgrid_ops.commands.papers", summaries=_PAPERS)
def command() -> None:
    """Repeat a paper's experiments, to a table, CSV files and charts."""
