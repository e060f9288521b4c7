"""The accessibility check of the other page tests can fail."""

import pytest

from tests.support.axe import violations
from tests.support.browser import chromium
from tests.support.tools import tool

PAGE = """<!doctype html><html lang="en"><title>A page</title>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'"><main><h1>A page</h1><button></button></main>"""


@pytest.mark.browser
def test_axe_finds_a_button_with_no_name_under_a_policy_that_forbids_scripts():
    with chromium(tool("chromium")) as browser:
        page = browser.new_page()
        page.set_content(PAGE)
        assert [found.split()[0] for found in violations(page)] == ["button-name"]
