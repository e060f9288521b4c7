"""The service's own flags. It loads no large library, so that `--help` is quick and works without the extra."""

from dataclasses import dataclass
from urllib.parse import SplitResult, urlsplit

from hailgrid.errors import InputError
from hailgrid.settings import check_bounds, setting
from hailgrid_map.files import Basemap

ROLES = ("admin", "desk", "booker", "driver")
SQLITE_FILE = "records.sqlite"
"""The database in a local cluster's folder."""


@dataclass(frozen=True, kw_only=True)
class ServiceOptions(Basemap):
    """How one copy of the service runs."""

    host: str = setting("127.0.0.1", "--host HOST", "Address to listen on.")
    port: int = setting(8080, "--port N", "Port to listen on; 0 takes a free one.", low=0, high=65535)
    public_url: str | None = setting(
        None, "--public-url URL", "The address in riders' and drivers' links, if not that of the request."
    )
    keep_days: float = setting(400.0, "--keep-days N", "Delete a record this long after its end.", low=0)
    keep_personal_days: float = setting(
        90.0,
        "--keep-personal-days N",
        "Erase an order's details, exact points and track after this long.",
        low=0,
    )
    requests_per_s: float = setting(
        500.0, "--requests-per-second N", "The most that one token may ask of this copy.", low=0.1
    )
    webhooks_to_private: bool = setting(
        False, "--webhooks-to-private", "Let webhooks go to loopback and private addresses."
    )
    geocoder: str | None = setting(
        None,
        "--geocoder URL",
        "Search for addresses at Photon's https://HOST/api or Nominatim's https://HOST/search.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_bounds(self)
        if self.geocoder and not _web_address(self.geocoder):
            raise InputError(
                "--geocoder must be like Photon's https://HOST/api or Nominatim's https://HOST/search"
            )
        if self.public_url is not None:
            parts = _web_address(self.public_url)
            if not parts or parts.path.strip("/") or parts.query or parts.fragment:
                raise InputError(
                    f"--public-url {self.public_url!r} must be like https://cabs.example, with no path"
                )
            object.__setattr__(self, "public_url", self.public_url.rstrip("/"))


def _web_address(text: str) -> SplitResult | None:
    try:
        parts = urlsplit(text)
        return parts if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 else None
    except ValueError:
        return None
