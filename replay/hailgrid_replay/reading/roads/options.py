"""What a user says about a road source. It loads no large library."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What a source does not say about itself, or says wrongly."""

    columns: str | None = None
    """FIELD=COLUMN pairs, joined by commas."""
    crs: str | None = None
    where: str | None = None
    """What the edges or lines to take must meet, as in `status=open,type=1|2`."""
    oneway: bool | None = None
    """Whether an edge with no `oneway` value is one-way. None leaves that to the evidence in the source."""
    drives_on_left: bool | None = None
    """None means the right, unless the source says otherwise."""
