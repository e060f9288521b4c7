"""A driver's phone and a rider's, each a browser of its own on a `Firm`'s service."""

from contextlib import contextmanager
from urllib.parse import urljoin

from playwright.sync_api import expect

from tests.support.browser import PHONE, clean_page
from tests.support.local import eventually
from tests.support.service import in_path, new_id

AT_THE_RANK = {"latitude": 40.75, "longitude": -73.99}
LOCATED = {"geolocation": AT_THE_RANK, "permissions": ["geolocation"]}
WAIT_MS = 30_000

FAILED_REQUEST = (
    "Failed to load resource"  # A browser logs every 4xx, such as that of a driver who is off duty.
)

_HURRY = "{ const wait = setTimeout; setTimeout = (act, ms) => wait(act, ms <= 3000 ? ms / 10 : ms); }"


class Handset:
    """A page, worked by its labels."""

    def __init__(self, page):
        self.page = page

    def press(self, *labels):
        for label in labels:
            sheet = self.page.locator("dialog[open]")
            (sheet if sheet.count() else self.page).get_by_role("button", name=label, exact=True).click()

    def sees(self, text, within="body"):
        expect(self.page.locator(within)).to_contain_text(text, use_inner_text=True, timeout=WAIT_MS)

    def sees_no(self, text, within="body"):
        expect(self.page.locator(within)).not_to_contain_text(text, use_inner_text=True, timeout=WAIT_MS)

    def set_offline(self, is_offline):
        self.page.context.set_offline(is_offline)


class DriverHandset(Handset):
    """Its car has a tag of its own, so that tests which share a cluster do not get each other's orders."""

    def __init__(self, page, firm, driver_id):
        super().__init__(page)
        self.firm, self.driver_id, self.tag = firm, driver_id, new_id("tag")

    def record(self, **wanted):
        """The service's record of the driver, once it has these values."""

        def found():
            record = self.firm.admin.get(f"/v1/drivers/{in_path(self.driver_id)}").json()
            return record if "state" in record and wanted.items() <= record.items() else None

        return eventually(found, 30)

    def go_on_duty(self):
        self.page.get_by_label("What your car offers").fill(self.tag)
        self.press("Go on duty")
        self.record(state="idle")

    def offer(self, **fields):
        """Places an order for this car, and gives its id once the page shows it."""
        order_id = self.firm.place(requires=[self.tag], **fields)
        self.sees("New job")
        return order_id


@contextmanager
def handset(browser, url, *, hurried=True, prepare=lambda page: None, **options):
    """`prepare` gets the page before it opens `url`. A `hurried` page makes its short pauses a tenth as long."""
    service = urljoin(url, "/")
    with clean_page(
        browser, f"{service}healthz", also=service, allowed=[FAILED_REQUEST], **PHONE | options
    ) as page:
        if hurried:
            page.add_init_script(_HURRY)
        prepare(page)
        page.goto(url)
        yield Handset(page)


@contextmanager
def driver_handset(browser, firm, driver_id=None, **options):
    """A new driver who has opened its link."""
    driver_id = driver_id or new_id("d")
    with handset(browser, new_link(firm, driver_id), **LOCATED | options) as opened:
        opened.sees("You are off duty")
        yield DriverHandset(opened.page, firm, driver_id)


def new_link(firm, driver_id):
    return firm.admin.post(f"/v1/drivers/{in_path(driver_id)}/token").json()["url"]
