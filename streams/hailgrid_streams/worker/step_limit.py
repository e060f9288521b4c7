"""Ends a step of deciding that never would, such as a policy's endless loop."""

import signal
from types import FrameType

LIMIT_S = 20
"""Of processor time. Compiled code cannot be interrupted, so the error comes when it has returned."""


class StepTooLong(BaseException):
    """Not an `Exception`, so that the code which it interrupts does not catch it."""


class StepLimit:
    """A `with` block of this raises `StepTooLong` after `LIMIT_S`, once `enforce` has been called."""

    def __init__(self) -> None:
        self._seconds: int | None = None

    def __enter__(self) -> None:
        self._seconds = 0

    def __exit__(self, *_: object) -> None:
        self._seconds = None

    def enforce(self) -> None:
        """Call it from the main thread, which must be the one that decides. On Windows it does nothing."""
        if hasattr(signal, "setitimer"):
            signal.signal(signal.SIGVTALRM, self._on_second)
            signal.setitimer(signal.ITIMER_VIRTUAL, 1.0, 1.0)

    def _on_second(self, number: int, frame: FrameType | None) -> None:
        if self._seconds is not None:
            self._seconds += 1
            if self._seconds > LIMIT_S:
                self._seconds = None
                raise StepTooLong(f"one step has taken over {LIMIT_S} s")


step_limit = StepLimit()
"""A process has one such timer, and so one of these."""
