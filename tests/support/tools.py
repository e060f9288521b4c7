"""Outside programs that some tests need."""

import os
import shutil
import sys
from pathlib import Path

import pytest


def missing(name):
    """Skip the test, or fail it in CI."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")


def tool(name):
    """Its path, beside this Python or on PATH. Without it the test is skipped, or fails in CI."""
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if found is None:
        missing(name)
    return found
