"""What a user does on the page, and reads from it."""

import base64
import csv
import json
import re

from playwright.sync_api import expect

from tests.browser.browsers import downloaded

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b> &amp; ' + "w" * 100

DROP = """([name, content]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def submit(service, request, wait=30, **options):
    return service.client.post(f"/v1/jobs?wait={wait}", json=request, **options).raise_for_status().json()


def open_on(page, service, sample="Your own problem"):
    page.goto(service.url)
    page.get_by_label("Sample problem").select_option(sample)


def switch_to(page, view):
    page.get_by_role("radio", name=view).check()


def paste(page, request):
    switch_to(page, "JSON")
    page.get_by_label("Request", exact=True).fill(request if isinstance(request, str) else json.dumps(request))
    page.get_by_role("button", name="Solve").click()


def drop(page, name, text):
    page.evaluate(DROP, [name, base64.b64encode(text.encode()).decode()])


def write(page, **fields):
    for name, text in fields.items():
        page.locator(f"#{name}").fill(text)


def press(page, name):
    expect(page.locator("#verdict[aria-busy]")).to_have_count(0)  # the service's verdict may yet move the button
    page.get_by_role("button", name=name, exact=True).click()


def solve(page):
    before = page.url
    press(page, "Solve")
    expect(page).not_to_have_url(before)
    expect(page.locator("#job-status")).to_have_text("solved")


def figure(page, name):
    return page.locator("#figures div", has=page.get_by_text(name, exact=True)).locator("dd")


def shown_id(page, kind="job"):
    return re.search(rf"{kind}=([\w-]+)", page.url)[1]


def shown_job(page, service):
    return service.client.get(f"/v1/jobs/{shown_id(page)}").json()


def shown_request(page, service):
    return service.client.get(f"/v1/jobs/{shown_id(page)}/request").json()


def rows(locator):
    return locator.locator("tbody tr").evaluate_all(
        "(rows) => rows.map((row) => [...row.cells].map((c) => c.textContent))"
    )


def numbers(texts):
    return [float(text.replace("−", "-")) for text in texts]


def saved_table(page, button):
    return list(csv.reader(downloaded(page, lambda: press(page, button)).splitlines()))
