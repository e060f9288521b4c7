"""Times in the form that `--time-format` spells out."""

import re

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid_replay.reading.trace_options import FirstDay
from hailgrid_replay.reading.traces.report import Numbers
from hailgrid_replay.reading.traces.times.numbers import seconds_of

_ZONE = r"(?:[A-Za-z][A-Za-z_/]*)?\s?[-+]\d\d?(?::?\d\d)?(?:\s?[A-Za-z]{2,5})?|[A-Za-z][A-Za-z_/]*"
_CODES = dict.fromkeys("aAbBh", r"\p{L}+") | dict.fromkeys("pP", "[AaPp][Mm]") | {"%": "%", "f": r"\.?\d*"}
_CODES |= dict.fromkeys("mdHIMSy", r"\s?\d\d?") | {"Y": r"\d{4}", "r": r"[\d:]+ [AaPp][Mm]", "c": r".*\d{4}"}


def has_day(form: str) -> bool:
    """Whether a format gives the day, and not only a clock."""
    return re.search(r"%-?[dejFDsc+]", form) is not None


def split_zones(cells: pl.Series, form: str) -> tuple[pl.Series, str, pl.Series | None]:
    """The cells and the format without the zone, which Polars would skip; and each cell's zone, as written."""
    form = re.sub(r"(?<!%)(Z|UTC|GMT)$", "%Z", form)
    if not (code := re.search(r"\s*((%Z|%[:#]*z|UTC|GMT)\s*)*(%Z|%[:#]*z)", form)):
        return cells, form, None
    before, after = form[: code.start()], form[code.end() :]
    parts = cells.str.extract_groups(
        rf"^({_pattern(before)})\s*({_ZONE})?({_pattern(after)})$"
    ).struct.unnest()
    return parts["1"] + parts["3"], before + after, parts["2"]


def _pattern(form: str) -> str:
    """A regular expression that matches whatever fits a format."""
    codes = (
        _CODES.get(piece[-1], r"\s*[\d:./-]*?\d") if piece[0] == "%" else pl.escape_regex(piece)
        for piece in re.findall(r"%[-_.:\d]*.|.", form)
    )
    return "".join(r"\s*" if code.isspace() else code for code in codes)


def read_formatted(cells: pl.Series, asked: str, first: FirstDay | None) -> tuple[Numbers, bool, bool]:
    """Seconds since 1970, or NaN; whether they are by a wall clock; and whether `first` was needed."""
    form = asked.replace(".%f", "%.f")
    if re.fullmatch(r"(%[YymdHMS])+", form):  # As a number, it may have lost its leading zeros.
        cells = cells.str.replace(r"[.,]0+$", "").str.zfill(len(form) + 2 * form.count("Y"))
    missing = {
        code: value
        for code, others, value in (
            ("%Y", "YyFDsc+", first and first.year),
            ("%m", "mbBhjFDsc+", first and first.month),
            ("%d", "dejFDsc+", first and first.day),
            ("%H", "HIklRTrXsc+", "00"),
            ("%M", "MRTrXsc+", "00"),
        )
        if not re.search(f"%-?[{re.escape(others)}]", form)
    }
    if not all(missing.values()):
        raise InputError(f"--time-format {asked} lacks part of the date; give it with --date YYYY-MM-DD")
    cells = "".join(f"{value} " for value in missing.values()) + cells
    form = "".join(f"{code} " for code in missing) + form
    try:
        moments = cells.str.to_datetime(form, time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"--time-format {asked} cannot be used: {str(error).splitlines()[0]}") from None
    return (
        np.array(seconds_of(moments)),
        re.search(r"%[s+]", form) is None,
        bool(missing.keys() - {"%H", "%M"}),
    )
