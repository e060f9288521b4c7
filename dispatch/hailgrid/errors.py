"""The errors that Hailgrid raises on purpose."""


class HailgridError(Exception):
    """Something could not be done. The message names the cause and, where there is one, the fix."""


class InputError(HailgridError, ValueError):
    """A file, flag or argument is wrong."""
