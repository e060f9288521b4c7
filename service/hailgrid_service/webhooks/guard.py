"""Which addresses a webhook may go to. Without this, an admin's token would reach the service's own network."""

import asyncio
import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from yarl import URL

from hailgrid_service.problems import Problem

_LOOK_UP_S = 3.0
_HOLDING_IPV4 = (ip_network("::/96"), ip_network("::ffff:0:0/96"), ip_network("64:ff9b::/96"))
_OF_CLOUDS = (ip_network("100.100.100.200/32"), ip_network("168.63.129.16/32"), ip_network("fd00:ec2::/32"))
"""Where clouds serve a machine's own secrets, beside the link-local addresses."""


def why_barred(address: str, private_allowed: bool) -> str | None:
    """Why no webhook may go to an IP address, if none may."""
    ip = _unwrapped(ip_address(address.partition("%")[0]))
    if (
        ip.is_link_local
        or ip.is_multicast
        or ip.is_unspecified
        or any(ip in network for network in _OF_CLOUDS)
    ):
        return f"{ip} is a link-local, multicast or metadata address"
    is_public = ip.is_global and not (ip.is_reserved or getattr(ip, "is_site_local", False))
    return (
        None
        if is_public or private_allowed
        else f"{ip} is not public; that needs `serve --webhooks-to-private`"
    )


async def check_url(text: str, private_allowed: bool) -> None:
    """Raise a `Problem` unless a new webhook may go to this URL.

    A name that cannot be looked up passes, since `why_barred` is asked again at each connection.
    """
    try:
        url = URL(text)
        if url.scheme not in ("http", "https") or not url.raw_host or not url.port or not text.isprintable():
            raise ValueError
        async with asyncio.timeout(_LOOK_UP_S):
            found = await asyncio.get_running_loop().getaddrinfo(
                url.raw_host, url.port, type=socket.SOCK_STREAM
            )
    except ValueError:
        raise Problem(422, "bad_field", "this must be an http or https URL", "url") from None
    except OSError:
        return
    for *_, (address, *_) in found:
        if cause := why_barred(str(address), private_allowed):
            raise Problem(422, "address_barred", cause, "url")


def _unwrapped(ip: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """An IPv6 address that only leads to an IPv4 one is judged as that."""
    if isinstance(ip, IPv4Address) or ip.is_loopback:
        return ip
    if any(ip in network for network in _HOLDING_IPV4):
        return IPv4Address(ip.packed[-4:])
    return ip.sixtofour or (ip.teredo[1] if ip.teredo else ip)
