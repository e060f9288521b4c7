"""Headless Chromium, for tests of pages."""

import io
from contextlib import contextmanager

from PIL import Image
from playwright.sync_api import sync_playwright

MARKUP = "<img src=x onerror=\"document.title='run'\"></style><script>document.title='run'</script>"
DESKTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium(executable):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=_QUIET)


@contextmanager
def clean_page(browser, url, *, also=None, allowed=(), **options):
    """A page that must raise no error, run no markup, and fetch only from under `url` and `also`.

    An error that has one of the `allowed` texts is passed over. `options` are those of a browser's context.
    """
    page, allowed = (
        browser.new_page(**DESKTOP | options),
        ("willReadFrequently", *allowed),
    )  # Tests read pixels.
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(url)
        yield page
        assert [error for error in errors if not any(text in error for text in allowed)] == []
        assert [request for request in requests if not request.startswith((url, also or url))] == []
        assert page.locator("img[src=x]").count() == 0
        assert page.title() != "run"
    finally:
        page.close()


def brightness(png):
    """Of a picture's first pixel, from 0 to 1."""
    return Image.open(io.BytesIO(png)).convert("L").getpixel((0, 0)) / 255
