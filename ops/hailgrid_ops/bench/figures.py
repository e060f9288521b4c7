"""What a part of the benchmark is given, and what it yields."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Bench:
    """One run of the benchmark."""

    scenario: Path | None
    """A folder with orders.csv and drivers.csv. Without one, a generated city stands in."""
    out: Path
    """For charts and scratch files."""
    quick: bool = False
    """Sizes so small that the figures only show that the benchmark works."""


@dataclass(frozen=True)
class Figure:
    """One measurement, and the bound that it should keep, if any."""

    name: str
    value: float
    unit: str
    beside: str = ""
    """The baseline, or the measurements that a ratio is made of."""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        """Whether it keeps its bound; None if it has none."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most

    def line(self) -> str:
        """The figure for a terminal."""
        value = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        bound = (
            f"at most {self.at_most:,g}" if self.at_most is not None else f"at least {self.at_least or 0:,g}"
        )
        verdict = "" if self.met is None else f"  [{bound}: {'met' if self.met else 'MISSED'}]"
        return f"{self.name}: {value} {self.unit}{verdict}" + (f"\n    {self.beside}" if self.beside else "")
