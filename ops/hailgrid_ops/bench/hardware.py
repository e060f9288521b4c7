"""The machine that the figures were measured on."""

import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import psutil


def hardware() -> str:
    """The processor, the memory, and the versions that matter to speed."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="ascii", errors="replace").splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "scipy", "faust-streaming"))
    return (
        f"{processor}, {psutil.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}; Python {platform.python_version()}, {libraries}"
    )
