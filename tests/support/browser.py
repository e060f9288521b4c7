"""Headless Chromium, for tests of pages."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

MARKUP = "<img src=x onerror=\"document.title='run'\"></style><script>document.title='run'</script>"

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium(executable):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=_QUIET)


@contextmanager
def clean_page(browser, url):
    """A page that must raise no error, run no markup, and fetch nothing from elsewhere."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(url)
        yield page
        assert not [error for error in errors if "willReadFrequently" not in error], (
            errors
        )  # A test reads pixels.
        assert [request for request in requests if not request.startswith(url)] == []
        assert page.locator("img[src=x]").count() == 0
        assert page.title() != "run"
    finally:
        page.close()
