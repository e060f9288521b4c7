"""Hosts in network namespaces of their own, joined by slow links that can be cut one way. It needs Linux and root.

The namespaces have no names and no way out, and end with this process. The machine's own network is not touched.
"""

import ctypes
import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from hailgrid.errors import HailgridError
from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_ops.ports import LOOPBACK

_CLONE_NEWNET = 0x40000000
_PRESENT = "/proc/thread-self/ns/net"
_PACKAGES = {"ip": "iproute2", "nft": "nftables", "vde_switch": "vde-switch", "wirefilter": "vde-wirefilter"}
_CUTS = """
add table ip cuts
add set ip cuts unheard { type ipv4_addr; }
add chain ip cuts input { type filter hook input priority 0; }
add rule ip cuts input ip saddr @unheard drop
"""


class Host:
    """An address, and the path of its namespace. The default is this process's own loopback."""

    def __init__(self, address=LOOPBACK, namespace=None):
        self.address, self.namespace = address, namespace

    def entered(self):
        """For the length of a `with`, this thread's new sockets and processes are the host's."""
        return _visiting(self.namespace) if self.namespace else nullcontext()


class Loopback:
    """The network in which every host is this machine. It cannot be cut."""

    hub = Host()

    def host(self, name):
        return self.hub

    def heal(self):
        pass


class Namespaces:
    """A bridge, and a host for each name that is asked for. A packet takes `delay_ms` from one host to another.

    Entering it moves this process for good to the `hub`, the bridge's own host, which is half as far from each.
    """

    def __init__(self, delay_ms):
        self.hub = Host("10.77.0.1")
        self._delay_ms, self._hosts, self._deafened, self._stack = delay_ms, {}, set(), ExitStack()

    def __enter__(self):
        if not Path(_PRESENT).exists() or os.geteuid():
            raise HailgridError("network namespaces need Linux, and root")
        if missing := [package for tool, package in _PACKAGES.items() if not shutil.which(tool)]:
            raise HailgridError(f"network namespaces need these packages: {', '.join(missing)}")
        assert threading.active_count() == 1, "another thread would stay in the machine's own network"
        _libc("unshare", _CLONE_NEWNET)
        self._sockets = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="hailgrid-links-")))
        _ip("link add bridge0 type bridge", *_configuring("bridge0", self.hub))
        return self

    def __exit__(self, *error):
        self._stack.close()

    def host(self, name):
        """The same one for the same name."""
        if name not in self._hosts:
            self._hosts[name] = self._add(len(self._hosts) + 2)
        return self._hosts[name]

    def cut(self, senders, receivers):
        """Lose every packet from these hosts to those. Packets the other way still arrive."""
        addresses = ", ".join(sender.address for sender in senders)
        for receiver in receivers:
            self._deafened.add(receiver)
            with receiver.entered():
                _nft(f"add element ip cuts unheard {{ {addresses} }}")

    def heal(self):
        while self._deafened:
            with self._deafened.pop().entered():
                _nft("flush set ip cuts unheard")

    def _add(self, number):
        """Its link is a tap in each namespace, with wirefilter between them. Unlike netem, that needs no module."""
        with _visiting(_PRESENT):
            _libc("unshare", _CLONE_NEWNET)
            kept = os.open(_PRESENT, os.O_RDONLY)
            self._stack.callback(os.close, kept)
        host = Host(f"10.77.0.{number}", f"/proc/{os.getpid()}/fd/{kept}")
        socket, tap = self._sockets / str(number), f"tap{number}"
        with host.entered():
            _ip("tuntap add eth0 mode tap", *_configuring("eth0", host))
            _nft(_CUTS)
            self._spawn("vde_switch", "--hub", "--tap", "eth0", "--sock", socket)
        wait_until((socket / "ctl").exists, "vde_switch to start", 10)
        _ip(f"tuntap add {tap} mode tap", f"link set {tap} master bridge0 up")
        self._spawn("wirefilter", "-v", f"{socket}:tap://{tap}", "-d", f"{self._delay_ms / 2:g}")
        return host

    def _spawn(self, *command):
        """Both programs end when their input does, so they do not outlive this process."""
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
        )
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)


def enter(namespace):
    """Move this thread to the namespace at a path."""
    with open(namespace) as file:
        _libc("setns", file.fileno(), _CLONE_NEWNET)


@contextmanager
def _visiting(namespace):
    with open(_PRESENT) as home:
        enter(namespace)
        try:
            yield
        finally:
            _libc("setns", home.fileno(), _CLONE_NEWNET)


def _libc(function, *arguments):
    """Python has these two calls only from 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise HailgridError(
            f"network namespaces are refused here: {function}: {os.strerror(ctypes.get_errno())}"
        )


def _configuring(device, host):
    return "link set lo up", f"address add {host.address}/24 dev {device}", f"link set {device} up"


def _ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def _nft(script):
    subprocess.run(["nft", "-f", "-"], input=script + "\n", text=True, check=True)
