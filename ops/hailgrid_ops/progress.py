"""Saying on standard error what takes time."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work done, from 0 to 1. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


class _CompilingNotice(logging.Handler):
    """Names each part of the dispatcher once, when the first of its kernels must be compiled."""

    def __init__(self) -> None:
        super().__init__()
        self._named: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        part = record.getMessage().split(".", 1)[-1].rsplit(".", 1)[0]
        if part not in self._named:
            why = "" if self._named else ". This is done once, and takes up to a minute in all"
            print(f"Compiling the inner loops of {part}{why}", file=sys.stderr, flush=True)
            self._named.add(part)


def show_compiling() -> None:
    """From now on, say on standard error what is being compiled."""
    logger = logging.getLogger("hailgrid.compiling")
    logger.handlers, logger.propagate = [_CompilingNotice()], False
    logger.setLevel(logging.DEBUG)
