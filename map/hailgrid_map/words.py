"""Figures in words, for the report, the map and the terminal."""


def duration(seconds: float) -> str:
    """A length of time in words, such as 4.2 s, 45 s, 3 min 20 s or 2 h 5 min."""
    if abs(seconds) < 59.5:
        return f"{round(seconds, 1 if abs(seconds) < 10 else 0) + 0.0:g} s"
    whole, units = (round(seconds), ("min", "s")) if seconds < 3599.5 else (round(seconds / 60), ("h", "min"))
    large, small = divmod(whole, 60)
    return f"{large:,} {units[0]}" + (f" {small} {units[1]}" if small else "")
