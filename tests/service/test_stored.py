"""A database of each version of the schema opens whole, on SQLite and on PostgreSQL."""

import json
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command, config

from hailgrid_service.records.database import Database
from hailgrid_service.records.events import history_of, last_event
from hailgrid_service.records.offsets import read_offsets
from hailgrid_service.records.orders import Placement, find_orders, find_repeat, read_track
from hailgrid_service.records.period import read_period
from hailgrid_service.records.tables import REVISION
from hailgrid_service.records.tokens import Party, digest_of, party_of
from hailgrid_service.records.webhooks import take_deliveries
from tests.support.pages import CHECKOUT

FIXTURES = {
    path.stem.removeprefix("records-v"): path
    for path in (CHECKOUT / "tests/fixtures").glob("records-v*.json")
}
START = 1.8e9


def restore(location, version):
    """Make the tables as they were at a version, and fill them from its fixture."""
    url = (
        location.replace("postgresql:", "postgresql+psycopg:")
        if "://" in location
        else f"sqlite:///{location}"
    )
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as sql:
        setup = config.Config(attributes={"sql": sql})
        setup.set_main_option("script_location", "hailgrid_service.records:migrations")
        command.upgrade(setup, version)
        for name, rows in json.loads(FIXTURES[version].read_text()).items():
            sql.execute(sa.Table(name, sa.MetaData(), autoload_with=sql).insert(), rows)


def test_the_present_version_has_a_fixture():
    assert REVISION in FIXTURES


@pytest.mark.parametrize("version", FIXTURES)
def test_it_opens_whole(database_url, version):
    restore(database_url, version)
    with closing(Database(database_url, create=False)) as database:
        with database.writing() as sql:
            done, erased, booked = map(
                find_orders(sql, ["done", "erased", "booked"]).get, ["done", "erased", "booked"]
            )
            assert (done.trip.fare, done.details, len(read_track(sql, done.number))) == (
                12.5,
                '{"name":"Rider"}',
                2,
            )
            assert [trip.state for trip in history_of(sql, done.number)[0]] == [
                "waiting",
                "assigned",
                "on_board",
                "completed",
            ]
            assert (erased.trip.pickup_lat, erased.details, erased.personal) == (40.75, None, "erased")
            assert [refusal.cause for refusal in history_of(sql, booked.number)[1]] == ["not_assigned"]
            assert (
                find_repeat(sql, Placement("site", "key of booked", "digest", "")).order.pickup_after
                == START + 90_000
            )
            assert [party_of(sql, digest_of(token)) for token in ("hg_site", "hg_old")] == [
                Party("site", "booker", None),
                None,
            ]
            assert (len(take_deliveries(sql, "wh_1", START + 1000, 99)), last_event(sql)) == (7, 12)
            assert read_offsets(sql) == {("trips", 0): 42}
        with read_period(database, START, START + 3600) as period:
            assert [order.distance for order in period.orders()] == [(3366.0, "track"), (None, None)]
            assert [spell.terms["tags"] for spell in period.spells(START + 3600)] == [["van"]]
            assert [settings.policy for settings in period.settings(START + 3600)] == ["nearest"]
