"""A quote's id, which holds its price under a signature. So nothing is stored, and any copy can honour it."""

import base64
import hmac
import struct

import msgspec

from hailgrid.model import Order
from hailgrid_service.problems import Problem

VALID_S = 300.0

_VERSION = 1
_TERMS = struct.Struct("!Bddd")
"""The version, the price, the surge and when the quote expires."""
_SIGNATURE_BYTES = 17


def seal_quote(key: bytes, order: Order, price: float, surge: float | None, expires_at: float) -> str:
    """The id of a quote for this order's ride."""
    terms = _TERMS.pack(_VERSION, price, surge or 0.0, expires_at)
    return base64.urlsafe_b64encode(terms + _signature(key, terms, order)).decode()


def open_quote(key: bytes, quote_id: str, order: Order, now: float) -> tuple[float, float | None]:
    """The quoted price and surge. Raises a `Problem` unless the quote is of this ride, and still stands."""
    try:
        sealed = base64.urlsafe_b64decode(quote_id)
    except ValueError:
        sealed = b""
    terms, signature = sealed[: _TERMS.size], sealed[_TERMS.size :]
    if not hmac.compare_digest(signature, _signature(key, terms, order)):
        raise Problem(
            422, "quote_mismatch", "this is not a quote for this ride; ask for a new one", "quote_id"
        )
    _, price, surge, expires_at = _TERMS.unpack(terms)
    if now > expires_at:
        raise Problem(
            422, "quote_expired", f"a quote stands for {VALID_S:g} s; ask for a new one", "quote_id"
        )
    return price, surge or None


def _signature(key: bytes, terms: bytes, order: Order) -> bytes:
    """It covers all of an order that the tariff reads."""
    points = order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon
    ride = points, order.via, order.open_ended, sorted(order.requires), order.pickup_after
    return hmac.digest(key, terms + msgspec.msgpack.encode(ride), "sha256")[:_SIGNATURE_BYTES]
