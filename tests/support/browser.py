"""The dashboard in real Chromium."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.needs import program
from tests.support.service import TOKEN

DESKTOP = {"width": 1280, "height": 900}
TABLET = {"width": 820, "height": 1180}
PHONE = {"width": 360, "height": 740}
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 30_000


@contextmanager
def chromium():
    """Playwright holds this thread's event loop meanwhile, so never keep it for a whole session."""
    path = program("chromium")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        browser.close()


class Screen:
    """One person's browser. `complaints` gathers script errors, failed requests and CSP reports."""

    def __init__(self, browser, **options):
        # Not the site's zone in any test: the page must never use the browser's.
        usual = {"viewport": DESKTOP, "timezone_id": "America/Los_Angeles"}
        self.context = browser.new_context(**usual | options)
        self.page = self.context.new_page()
        self.complaints = []
        self.page.on("pageerror", lambda error: self.complaints.append(error.stack))
        self.page.on("console", self._hear)

    def _hear(self, message):
        if message.type == "error":
            self.complaints.append(f"{message.text} {message.location['url']}")

    def excuse(self, *words):
        """Forget the complaints that the test itself provoked."""
        self.complaints[:] = [c for c in self.complaints if not any(word in c for word in words)]

    def sign_in(self, site, token=TOKEN):
        self.page.goto(f"{site.url}/#signin={token}")
        expect(self.page.locator("main.stack:not([aria-busy]) h1")).to_be_attached()
        return self.page

    def visit(self, route):
        self.page.evaluate(
            """(hash) => location.hash === hash || new Promise((arrived) => {
                addEventListener("hashchange", arrived, { once: true });
                location.hash = hash;
            }).then(() => true)""",
            f"#/{route}",
        )
        expect(self.page.locator("main.stack:not([aria-busy])")).to_be_attached()

    def press(self, name, within=None):
        (within or self.page).get_by_role("button", name=name, exact=True).click()

    @property
    def dialog(self):
        return self.page.locator("dialog[open]").last

    def submit(self, button, fields=(), *, closes=True):
        """Fill in the open dialog, by the start of each label, and send it."""
        title = self.dialog.get_attribute("aria-labelledby")
        dialog = self.page.locator(f"dialog[aria-labelledby={title}]")
        for label, value in dict(fields).items():
            field = dialog.get_by_label(label).first
            if field.evaluate("(field) => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(str(value))
        self.press(button, dialog)
        if closes:
            expect(dialog).to_have_count(0)

    def card(self, name):
        return self.page.locator(".card", has=self.page.get_by_role("link", name=name, exact=True))

    def download(self, link):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name=link, exact=True).click()
        return started.value.path().read_bytes()
