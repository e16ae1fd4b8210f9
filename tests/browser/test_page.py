import json
import re

import pytest
from playwright.sync_api import expect

from tests.browser.browsers import downloaded
from tests.browser.steps import MARKUP, figure, paste, shown_job, submit
from tests.usability.games import VALUE, endless_game, game


def test_every_sample_is_solved(page, service):
    page.goto(service.url)
    expect(page.locator("#sample")).to_be_visible()
    *samples, _own = page.locator("#sample option").all_text_contents()
    assert len(samples) >= 3
    for name in samples:
        page.get_by_label("Sample problem").select_option(name)
        page.get_by_role("button", name="Solve").click()
        expect(page.locator("#view h2:visible")).to_have_text(name)
        statuses = page.locator("#job-status:visible, #sweep-table .status:visible")
        expect(statuses).to_have_text(["solved"] * statuses.count())


def test_a_pasted_problem_shows_its_result(page, service):
    page.goto(service.url)
    paste(page, game()["problem"])
    expect(page.locator("#job-status")).to_have_text("solved")
    result = shown_job(page, service)["result"]

    assert float(figure(page, "Value").inner_text()) == pytest.approx(VALUE, abs=1e-5)
    expect(page.locator("#plan")).to_contain_text(result["plan"]["reason"])
    expect(page.locator("[data-name=x] .share")).to_have_text(["0.6667", "0.3333"])
    cells = page.locator(".bars > span").all_text_contents()
    passes = {loop: work["data_passes"] for loop, work in result["work_by_loop"].items() if work["data_passes"]}
    assert dict(zip(cells[::3], map(float, cells[2::3]), strict=True)) == pytest.approx(passes, rel=0.01)
    assert json.loads(downloaded(page, page.get_by_role("button", name="Download").click)) == result


@pytest.mark.parametrize(("text", "message"), [(game(dim=3), "/problem/coupling/0/matrix"), ("{", "not valid JSON")])
def test_a_refusal_is_shown_and_the_text_is_kept(page, service, text, message):
    page.goto(service.url)
    paste(page, text)
    expect(page.locator("#refusals")).to_contain_text(message)
    expect(page.locator("#request")).not_to_have_value("")


def test_the_plot_is_live_and_cancel_keeps_the_best_point(page, service):
    job = submit(service, endless_game(), wait=0)
    page.goto(f"{service.url}/#job={job['id']}")
    expect(page.locator("#job-status")).to_have_text("running")
    curve = page.locator("#plot path")
    expect(curve).not_to_have_attribute("d", curve.get_attribute("d"))

    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#job-status")).to_have_text("cancelled")
    expect(page.locator("#solution")).to_contain_text("300 entries")

    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#welcome")).to_be_visible()
    assert service.client.get(f"/v1/jobs/{job['id']}").status_code == 404


def test_the_plot_puts_each_decade_of_the_gap_at_an_equal_distance(page, service):
    job = submit(service, game(options={"method": "mirror_prox"}))
    page.goto(f"{service.url}/#job={job['id']}")
    end = float(page.locator("#plot circle").get_attribute("cy"))
    ticks = page.locator("#plot text:has(tspan)").all()
    places = {int(tick.text_content()[2:].replace("−", "-")): float(tick.get_attribute("y")) - 4 for tick in ticks}
    low, high = min(places), max(places)
    exponent = low + (high - low) * (end - places[low]) / (places[high] - places[low])
    assert 10**exponent == pytest.approx(job["result"]["certificate"]["error"], rel=0.01)


def test_ticked_jobs_share_one_plot(page, service):
    schemes = ["three_loop", "mirror_prox"]
    request = game(name="two schemes")
    request["problem"] |= {"f": [{"type": "squared_norm"}], "h": [{"type": "squared_norm"}]}
    for scheme in schemes:
        submit(service, request | {"options": {"method": scheme}})
    page.goto(service.url)
    for i in range(2):
        page.get_by_label("Compare two schemes").nth(i).click()
        expect(page.locator("#plot path")).to_have_count(i + 1)

    page.reload()  # the comparison is in the address
    expect(page.locator("#plot path")).to_have_count(2)
    assert {text.split()[0] for text in page.locator("#plot-legend li").all_text_contents()} == set(schemes)
    expect(page.locator("#plot-legend")).to_contain_text("data passes")
    page.get_by_label("Cost").select_option("time")
    expect(page.locator("#plot")).to_contain_text("0 s")

    box = page.get_by_label("Compare two schemes").first
    box.click()
    expect(page.locator("#plot path")).to_have_count(1)
    box.click()
    expect(page.locator("#plot path")).to_have_count(2)


def test_a_name_stays_text(page, service):
    first, second = submit(service, game(name=MARKUP)), submit(service, game())
    page.goto(f"{service.url}/#job={first['id']}&compare={first['id']}&compare={second['id']}")
    for place in ("#job-name", "#jobs", "#plot-legend"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("img[src=x]")).to_have_count(0)
    assert page.title() == "saddled"


@pytest.mark.parametrize("width", [320, 390, 820])
def test_nothing_sticks_out_of_a_small_screen(page, service, width):
    job = submit(service, game(name=MARKUP))
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(service.url)
    expect(page.locator("#verdict b")).to_be_visible()  # its coming moves the list
    page.locator(f"#jobs a[href*='{job['id']}']").click()
    expect(page.locator("#job-name")).to_be_in_viewport()
    for summary in page.locator("summary:visible").all():
        summary.click()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#plot").bounding_box()["width"] > min(page.evaluate("document.body.clientWidth"), 320) - 70


def test_older_jobs_are_a_page_away(page, service):
    for i in range(21):
        submit(service, game(name=f"paged {i}."), wait=0)
    page.goto(service.url)
    expect(page.locator("#jobs b").first).to_have_text("paged 20.")
    page.get_by_role("button", name="Older").click()
    expect(page.locator("#jobs b").first).to_have_text("paged 0.")
    page.get_by_role("button", name="Newer").click()
    expect(page.locator("#jobs b").first).to_have_text("paged 20.")


def test_the_page_says_when_the_service_is_away_and_recovers(page, service):
    page.goto(f"{service.url}/#job=gone")
    expect(page.locator("#trouble")).to_contain_text("was deleted")
    page.context.set_offline(True)
    page.evaluate("location.hash = ''")
    expect(page.locator("#trouble")).to_contain_text("does not answer")
    page.context.set_offline(False)
    expect(page.locator("#trouble")).to_be_hidden()


def test_a_key_is_asked_for_and_shows_only_its_own_jobs(page, lab):
    service = lab.serve(SADDLED_API_KEYS="first-secret,second-secret")
    submit(service, game(name="of another key"), headers={"Authorization": "Bearer second-secret"})
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.goto(service.url)

    page.get_by_label("API key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#key-hint")).to_contain_text("not accepted")
    page.get_by_label("API key").fill("first-secret")
    page.keyboard.press("Enter")
    paste(page, game(name="mine"))
    expect(page.locator("#job-status")).to_have_text("solved")
    page.reload()
    expect(page.locator("#jobs b")).to_have_text(["mine"])
    assert not any("secret" in address for address in addresses)

    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_label("API key")).to_be_visible()
    expect(page.locator("#main")).to_be_hidden()


def test_the_reference_works_offline_and_its_example_is_accepted(page, service):
    page.goto(service.url)
    page.get_by_role("link", name="API reference").click()
    operation = page.locator("#operations-jobs-submit_job")
    operation.locator(".opblock-summary-control").click()
    expect(operation.locator("textarea")).to_have_value(re.compile("problem"))
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table .response .response-col_status")).to_have_text(re.compile("20[02]"))
