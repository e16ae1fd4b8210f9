"""Takes the manual's pictures of the page: python -m tests.browser.screenshot [FOLDER]

With a folder, it takes every sample there, at a desk's and at a phone's width.
"""

import sys
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

from tests.browser import steps
from tests.browser.browsers import launch
from tests.service.live import Lab

IMAGES = Path(__file__).parents[2] / "docs/images"
PICTURES = {"Image denoising": "page.png", "Schemes against their bounds": "page-sweep.png"}
DESK, PHONE = {"width": 1360, "height": 900}, {"width": 390, "height": 800}


def solve(page: Page, sample: str) -> None:
    page.get_by_label("Sample problem").select_option(sample)
    expect(page.locator("#verdict:not([aria-busy]) b")).to_be_visible()
    page.locator("#solve").click()
    expect(page.locator("#view h2:visible")).to_have_text(sample)
    expect(page.locator(".status:is([data-status=running], [data-status=queued]):visible")).to_have_count(0)
    if page.locator("#sweep").is_visible() and page.locator("#convergence").is_visible():
        page.get_by_label("Vertical axis").select_option("grad_x_G")
        page.get_by_label("log axis").check()
    page.mouse.move(0, 0)


def fit(page: Page) -> None:
    page.get_by_label("Sample problem").select_option("Your own problem")
    page.locator("#file").set_input_files(IMAGES.parents[1] / "examples/breast_cancer.csv")
    page.get_by_label("Split a column off").select_option("benign")
    steps.press(page, "Write a classifier for benign")
    steps.solve(page)
    page.get_by_label("largest first").check()
    page.mouse.move(0, 0)


def main(folder: Path | None) -> None:
    with Lab() as lab, sync_playwright() as playwright:
        page = launch(playwright).new_page(viewport=DESK, device_scale_factor=1 if folder else 1.5)
        page.goto(lab.serve(SADDLED_WORKERS="1").url)
        expect(page.locator("#schemes input")).not_to_have_count(0)
        for sample in page.locator("#sample option").all_text_contents()[:-1] if folder else PICTURES:
            solve(page, sample)
            if folder is None:
                page.screenshot(path=IMAGES / PICTURES[sample], full_page=sample != "Image denoising")
                continue
            for size in (PHONE, DESK):
                page.set_viewport_size(size)
                page.screenshot(path=folder / f"{sample.split()[-1]}-{size['width']}.png", full_page=True)
        fit(page)
        page.screenshot(path=(folder or IMAGES) / "page-fit.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
