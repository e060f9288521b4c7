"""Logs as one JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

_REPEAT_S = 5.0

_logger = logging.getLogger("hailgrid")


def log(level: int, event: str, *, error: BaseException | None = None, **fields: Any) -> None:
    """Log a named event with its facts, and the traceback of `error`."""
    _logger.log(level, event, exc_info=error, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, worker: str) -> None:
        super().__init__()
        self._worker = worker

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "worker": self._worker,
            "logger": record.name,
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Thinning(logging.Filter):
    """While a broker is away its clients complain a hundred times a second. Each complaint passes now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place, now = (record.pathname, record.lineno), record.created
        if record.name == _logger.name or record.levelno < logging.WARNING:
            return True
        if abs(now - self._last.get(place, 0.0)) < _REPEAT_S:
            return False
        self._last[place] = now
        return True


def start_logging(worker: str, level: str) -> None:
    """Send every library's logs the same way. Theirs never go below `info`, where they would print requests."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(worker))
    handler.addFilter(_Thinning())
    number = logging.getLevelNamesMapping()[level.upper()]
    libraries = logging.INFO if number == logging.DEBUG else max(number, logging.WARNING)
    logging.basicConfig(level=libraries, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _logger.setLevel(number)
