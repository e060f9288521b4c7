"""Matching a file's columns with fields: as the user maps them, or by their names."""

from collections.abc import Collection, Sequence

from hailgrid_replay.reading.tables import TableFile
from hailgrid_replay.reading.tables.conditions import column_named
from hailgrid_replay.reading.tables.errors import WrongTable
from hailgrid_replay.reading.tables.names import field_pairs, matching
from hailgrid_replay.reading.traces.column_names import TIME_FIELDS, Names


def parse_mapping(file: TableFile, mapping: str | None, fields: Collection[str], flag: str) -> dict[str, str]:
    """The columns that `flag` gives, by field. One that is to be ignored is ""."""
    given = {}
    for field, names in field_pairs(mapping, fields, flag):
        parts = names.split("+") if field in (*TIME_FIELDS, "driven") else [names]
        given[field] = "+".join(column_named(file, part, flag) for part in parts if part)
    return given


def split(columns: Collection[str]) -> list[str]:
    """Each column, with those that are joined by `+` apart."""
    return [part for column in columns for part in column.split("+") if part]


def spare_columns(file: TableFile, taken: dict[str, str]) -> list[str]:
    """The columns that hold none of these fields."""
    return [column for column in file.columns if column not in split(taken.values())]


def guess(header: Sequence[str], names: Names) -> dict[str, str]:
    """Each field's likeliest column."""
    return {field: found[0] for field in names if (found := matching(header, names[field]))}


def one_source(
    columns: dict[str, str], given: Collection[str], sources: Sequence[Sequence[str]]
) -> tuple[dict[str, str], list[str]]:
    """The columns with only one of the `sources` of a point: one that is `given`, or else the first that is whole.

    If none is whole, the fields that the first one lacks come second.
    """
    whole = [source for source in sources if all(field in columns for field in source)]
    if not whole:
        return columns, [field for field in sources[0] if field not in columns]
    others = {field for source in sources for field in source} - set(max(whole, key=lambda s: s[0] in given))
    return {field: column for field, column in columns.items() if field not in others}, []


def unused_note(file: TableFile, columns: dict[str, str], likely: Names, flag: str) -> list[str]:
    """A note of the columns that are not read, though their names suggest a field in `likely`."""
    spare = spare_columns(file, columns)
    if not (found := guess(spare, likely)):
        return []
    mapping = ",".join(f"{field}={column}" for field, column in found.items())
    return [
        f"Not used: {', '.join(found.values())}. To use {'them' if len(found) > 1 else 'it'}: {flag} {mapping}"
    ]


def missing_columns(file: TableFile, fields: Sequence[str], planar: Names, flag: str) -> WrongTable:
    """The refusal of a file with no column for these fields. It shows the first row, to choose from."""
    sample = file.sample(file.columns[:40])
    shown = [f"{name} ({sample.shown(0, [name])})" if len(sample) else name for name in sample.columns]
    found = (
        f"Its columns are {', '.join(shown)}" if file.has_header else f"It has no header: {', '.join(shown)}"
    )
    advice = f"Say which with {flag} " + ",".join(
        f"{f}={'NAME' if file.has_header else 'NUMBER'}" for f in fields
    )
    if set(fields) & guess(file.columns, planar).keys():
        advice += ", or name the system of its x and y with --crs, such as EPSG:4326 for degrees"
    return WrongTable(f"{file.name} has no column for {', '.join(fields)}. {found}. {advice}")
