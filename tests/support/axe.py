"""Checks a page's accessibility with axe-core, which `make test` installs from npm."""

from pathlib import Path

from tests.support.tools import missing

_SOURCE = Path(__file__).resolve().parents[2] / "node_modules" / "axe-core" / "axe.min.js"

# Without `preload: false`, axe fetches the style sheets again, which a content security policy may forbid.
_RUN = """async () => (await axe.run({ preload: false, resultTypes: ["violations"] })).violations.flatMap(
    (rule) => rule.nodes.map((node) => `${rule.id} at ${node.target}: ${node.failureSummary}`))"""


def violations(page):
    """One line for each element of a Playwright page that breaks one of axe's default rules.

    The script goes in through the debugger, so the page's content security policy stays in force.
    """
    if not _SOURCE.is_file():
        missing("axe-core (run `npm install`)")
    if not page.evaluate("'axe' in window"):
        page.evaluate(f"() => {{ {_SOURCE.read_text(encoding='utf-8')} }}")
    return page.evaluate(_RUN)


def assert_accessible(page):
    found = violations(page)
    assert not found, "\n".join(found)
