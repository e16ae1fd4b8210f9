"""The machine's own browsers, since Playwright's download of one is not needed and not always possible.

TEST_BROWSER is chromium, the default, or firefox. TEST_CHROMIUM and TEST_FIREFOX may give their paths.
"""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import Browser, Page, Playwright, expect

PATIENCE_MS = int(os.environ.get("TEST_PATIENCE_MS", 60_000))
BROWSER = os.environ.get("TEST_BROWSER", "chromium")
PROGRAMS = {"chromium": ["chromium", "chromium-browser", "google-chrome"], "firefox": ["firefox-esr", "firefox"]}
DOWNLOADS = tempfile.TemporaryDirectory(prefix="saddled-downloads-")


def launch(playwright: Playwright) -> Browser:
    setting = f"TEST_{BROWSER.upper()}"
    program = next(filter(None, map(shutil.which, [os.environ.get(setting, ""), *PROGRAMS[BROWSER]])), None)
    assert program, f"install {BROWSER}, or set {setting} to its path"
    expect.set_options(timeout=PATIENCE_MS)
    if BROWSER == "firefox":  # this channel drives an unpatched Firefox, over WebDriver BiDi
        return playwright.firefox.launch(channel="moz-firefox", executable_path=program, downloads_path=DOWNLOADS.name)
    return playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


def downloaded(page: Page, press: Callable[[], object]) -> str:
    """The text of the file that is saved then. Firefox tells nobody of a download, so its folder is watched."""
    if BROWSER != "firefox":
        with page.expect_download() as download:
            press()
        return download.value.path().read_text("utf-8-sig")
    folder = Path(DOWNLOADS.name)
    before = set(folder.iterdir())
    press()
    for _ in range(PATIENCE_MS // 100):
        new = list(set(folder.iterdir()) - before)
        if len(new) == 1 and new[0].suffix != ".part" and (text := new[0].read_text("utf-8-sig")):
            return text
        page.wait_for_timeout(100)
    raise TimeoutError("nothing was downloaded")
