"""The machine's own browsers, since Playwright's download of one is not needed and not always possible.

TEST_BROWSER is chromium, the default, or firefox. TEST_CHROMIUM and TEST_FIREFOX may give their paths.
"""

import os
import shutil

from playwright.sync_api import Browser, Playwright, expect

PATIENCE_MS = int(os.environ.get("TEST_PATIENCE_MS", 60_000))
BROWSER = os.environ.get("TEST_BROWSER", "chromium")
PROGRAMS = {"chromium": ["chromium", "chromium-browser", "google-chrome"], "firefox": ["firefox-esr", "firefox"]}


def launch(playwright: Playwright) -> Browser:
    setting = f"TEST_{BROWSER.upper()}"
    program = next(filter(None, map(shutil.which, [os.environ.get(setting, ""), *PROGRAMS[BROWSER]])), None)
    assert program, f"install {BROWSER}, or set {setting} to its path"
    expect.set_options(timeout=PATIENCE_MS)
    if BROWSER == "firefox":  # this channel drives an unpatched Firefox, over WebDriver BiDi
        return playwright.firefox.launch(channel="moz-firefox", executable_path=program)
    return playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
