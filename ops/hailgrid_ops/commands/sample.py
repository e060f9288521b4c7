"""`hailgrid sample`: files to try the other commands on."""

import shlex
from pathlib import Path

import click


@click.command("sample")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--orders", type=click.IntRange(1, 100_000), default=600, show_default=True, help="In the half hour."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Another city.")
def command(folder: Path, orders: int, seed: int) -> None:
    """Write half an hour of a generated city into DIR: trips.csv, drivers.csv, roads/, areas.geojson and tariff.toml.

    It overwrites no file of yours.
    """
    from hailgrid_replay.playing.sample import write_sample

    sample = write_sample(folder, orders, seed)
    click.echo(
        f"{folder / 'trips.csv'}: {sample.orders:,} orders, from 19:00 to 19:30 UTC\n"
        f"{folder / 'drivers.csv'}: {sample.drivers:,} drivers\n"
        f"{folder / 'roads'}: {sample.nodes:,} nodes and {sample.edges:,} edges\n"
        f"{folder / 'areas.geojson'}: a service area, two ranks and three places, for --areas\n"
        f"{folder / 'tariff.toml'}: four rates, for --tariff\n\n"
        f"Next:\n  cd {shlex.quote(str(folder))}\n"
        "  hailgrid simulate trips.csv --drivers drivers.csv --roads roads --out runs/first"
    )
