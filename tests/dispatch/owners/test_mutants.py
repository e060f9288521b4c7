"""The seeded runs can fail: with any one rule of the protocol switched off, one of them does."""

import pytest

from tests.support.protocol.mutants import find_killer, switched_off
from tests.support.protocol.rules import RULES


@pytest.mark.parametrize("rule", RULES)
def test_a_run_fails_without(rule):
    """A change to the product may make the recorded run take another course, so others are then tried."""
    run, _ = find_killer(rule, seeds=200)
    assert run, f"Search further, and record the run: python -m tests.support.protocol.mutants {rule}"


def test_an_edit_that_no_longer_fits_the_source_is_an_error(monkeypatch):
    monkeypatch.setitem(RULES, "gone", ("no such text", ""))
    with pytest.raises(LookupError, match="0 times"), switched_off("gone"):
        pass
