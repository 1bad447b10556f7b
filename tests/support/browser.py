"""Chromium, driven by Playwright. While it is open, this thread cannot call `asyncio.run`."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from .needs import tool

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"]


@contextmanager
def chromium():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


class Tab:
    """`faults` gathers console errors, dialogs, and requests for anything outside `home`."""

    def __init__(self, browser, home, **options):
        self.page, self.home, self.faults = browser.new_context(**options).new_page(), home, []
        self.page.set_default_timeout(90_000)
        self.page.on("console", lambda line: line.type in ("error", "warning") and self.faults.append(line.text))
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        self.page.on("request", lambda asked: asked.url.startswith((home, "data:")) or self.faults.append(asked.url))

    def open(self, path=""):
        self.page.goto(self.home + path)
        return self.drawn()

    def drawn(self):
        self.page.locator(".chart:not([data-drawn])").first.wait_for(state="detached")
        return self

    def look(self, width, scheme="light", height=900):
        self.page.set_viewport_size({"width": width, "height": height})
        self.page.emulate_media(color_scheme=scheme)
        return self

    def text(self, selector):
        return self.page.locator(selector).first.inner_text()

    def rows(self, table):
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.replace(/\\s+/g, ' ').trim()))"
        return self.page.locator(f"{table} tbody tr").evaluate_all(script)
