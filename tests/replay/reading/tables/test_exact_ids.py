"""Any id that is written with `exact_id` is read as it was."""

from hypothesis import example, given
from hypothesis import strategies as st

from hailgrid_replay.reading.tables import exact_id, read_table, write_csv

AWKWARD = st.text("'\"=+-@ \t\n\r\0.,01Ee\u0301\u00a0\u0663\\", min_size=1, max_size=5)


@given(st.lists(AWKWARD | st.text(min_size=1), min_size=1, max_size=6))
@example(["12.0", "12", "-1.0"])
@example(["1,234", "7"])
@example(["'007", "007", "1E+05", "1.2E+11", '="x"', "NULL", "=1+1", " a", "a", '\'"a"', "e\u0301", "\0"])
def test_an_id_survives_the_file(tmp_path_factory, ids):
    path = tmp_path_factory.mktemp("ids") / "table.csv"
    write_csv(path, ("id", "lat"), [(exact_id(text), 1.5) for text in ids])
    assert read_table(path).ids("id").to_list() == ids


def test_ordinary_ids_are_written_as_they_are():
    ids = ["o1", "007", "Zoë 7", "a,b", "=1+1", "-5", "2024-03-14/12"]
    assert [*map(exact_id, ids)] == ids
