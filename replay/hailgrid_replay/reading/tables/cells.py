"""Undoing what spreadsheets and locales do to numbers and ids."""

import json
import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid_replay.reading.tables.writer import EXACT

# Spreadsheets translate the two words.
FALSE_WORDS = re.findall(r"\S+", "false f no n 0 0.0 0,0 falsch faux falso onwaar falskt fałsz ложь")
TRUE_WORDS = re.findall(
    r"\S+", "true t yes y 1 1.0 1,0 wahr vrai verdadeiro verdadero vero waar sant prawda истина"
)

_SCIENTIFIC = r"^([0-9])(?:[.,]([0-9]+))?[Ee]\+([0-9]{1,2})$"
_LEAD = r"^[-+]?[1-9]\d{0,2}"


def bare_numbers(cells: pl.Series) -> pl.Series:
    """Without currencies, degree signs and spaces between thousands, and with a plain minus in front."""
    return (
        cells.str.normalize("NFKC")
        .str.replace_all(r"[\s'\u2019](\d{3})\b", "$1")
        .str.replace_all(r"^'|\s*(R\$|US\$|\p{Sc}|°|\b(USD|EUR|GBP)\b)\s*", "")
        .str.replace(r"^[\u2212\u2013]", "-")
        .str.replace(r"^\((.*)\)$|^(.*\d)-$", "-$1$2")
    )


def read_numbers(cells: pl.Series, *, decimal_comma: bool) -> pl.Series:
    """Bare numbers with either mark. `decimal_comma` decides only 1.234 and 1,234, which could be either."""
    cell = pl.col("cell")
    dots_group = _LEAD + (r"(\.\d{3})+(,\d+)?$" if decimal_comma else r"(\.\d{3})+(\.\d{3}|,\d+)$")
    commas_group = _LEAD + (r"(,\d{3})+(,\d{3}|\.\d+)$" if decimal_comma else r"(,\d{2,3})*,\d{3}(\.\d+)?$")
    ungrouped = (
        pl.when(cell.str.contains(dots_group))
        .then(cell.str.replace_all(".", "", literal=True))
        .when(cell.str.contains(commas_group))
        .then(cell.str.replace_all(",", "", literal=True))
        .otherwise(cell)
    )
    number = ungrouped.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return cells.to_frame("cell").select(number).to_series()


def unquote_ids(ids: pl.Series) -> pl.Series:
    """With the ids that `exact_id` has quoted as they were."""
    rows = ids.str.starts_with(EXACT).arg_true()
    return ids.clone().scatter(rows, [*map(_unquoted, ids.gather(rows))]) if len(rows) else ids


def _unquoted(cell: str) -> str:
    try:
        return str(json.loads(cell[1:]).encode().decode()) or cell
    except ValueError:
        return cell


def restore_ids(ids: pl.Series, decimal_marks: str) -> tuple[pl.Series, NDArray[np.bool_]]:
    """Ids as they were before they were taken for numbers, and which have lost digits for good."""
    if not ids.str.contains(r"^('\d+|-?\d+[.,\s][\d.,\s]+|[\d.,]+[Ee]\+\d+)$").any():
        return ids, np.zeros(len(ids), dtype=np.bool_)
    ids = ids.str.replace(r"^'(\d+)$", "$1")
    # Only in a column of whole numbers is 1.0 sure to be 1, and not the id before 1.1.
    if ids.str.contains(r"^-?\d+([.,]0{1,2})?$|[Ee]\+|^\D").all():
        ids = ids.str.replace(r"^(-?\d+)[.,]0+$", "$1")
    mark = r"[.\s]" if decimal_marks == "," else r"[,\s]"
    grouped = ids.str.contains(rf"{_LEAD}({mark}\d{{3}})+$")
    if (grouped | ids.str.contains(r"^\d{1,3}$|[Ee]\+|^\D")).all():
        ids = ids.str.replace_all(mark, "").zip_with(grouped.fill_null(False), ids)
    first, rest, exponent = ids.str.extract_groups(_SCIENTIFIC).struct.unnest()
    digits, exponent = first + rest.fill_null(""), exponent.cast(pl.Int64)
    zeros = exponent + 1 - digits.str.len_bytes().cast(pl.Int64)
    # A spreadsheet keeps six digits, so 1E+05 is exact and 1.2E+11 may not be.
    exact = ((zeros == 0) | ((zeros > 0) & (exponent < 6))).fill_null(False)
    whole = digits.str.pad_end((exponent + 1).fill_null(0), "0")
    return whole.zip_with(exact, ids).alias(ids.name), ((zeros > 0).fill_null(False) & ~exact).to_numpy()
