from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.browsers import PATIENCE_MS, launch


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def page(browser):
    """A new tab without a network. A script error, or a request that would leave the machine, fails the test."""
    troubles = []

    def block(route):
        troubles.append(f"asked for {route.request.url}")
        route.abort()

    with browser.new_context(viewport={"width": 1360, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(lambda url: urlsplit(url).hostname != "127.0.0.1", block)
        page = context.new_page()
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("console", lambda line: troubles.append(line.text) if "Content Security" in line.text else None)
        yield page
    assert troubles == []
