"""Why a request cannot be met."""

from hailgrid.errors import HailgridError


class Problem(HailgridError):
    """A refusal with its HTTP status, a `code` that programs can test, a sentence, and the field at fault."""

    def __init__(self, status: int, code: str, detail: str, field: str | None = None) -> None:
        super().__init__(detail)
        self.status, self.code, self.field = status, code, field
