"""The page shows what is so now, and nothing that was so before."""

from playwright.sync_api import expect

from tests.browser.steps import drop, open_on, press, rows, shown_id, submit, write
from tests.service.problems import finished_sweep, start_sweep
from tests.usability.games import endless_game, game


def enter_key(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def test_forgetting_a_key_clears_all_of_its_data(page, lab):
    service = lab.serve(SADDLED_API_KEYS="first-key,second-key", SADDLED_WORKERS="1")
    page.goto(service.url)
    enter_key(page, "first-key")
    write(page, name="private sweep", minimize="private", maximize="", objective="square(private)", subject_to="")
    drop(page, "private.csv", "1,2\n3,4\n")
    expect(page.locator("#data")).to_contain_text("private.csv")
    page.locator("#study summary").click()
    write(page, values="0.1, 0.01")
    press(page, "Solve 2 times")
    expect(page.locator("#sweep-status")).to_have_text("2 of 2 ended")

    with page.expect_event("load"):
        press(page, "Forget key")
    enter_key(page, "second-key")
    expect(page.locator("#no-jobs")).to_be_visible()
    everything = """JSON.stringify([document.documentElement.outerHTML, location.href, { ...sessionStorage },
      { ...localStorage }, [...document.querySelectorAll("input, textarea")].map((field) => field.value)])"""
    assert not any(word in page.evaluate(everything) for word in ("private", "first-key", "sweep="))


def test_a_sweep_is_one_row_and_a_deleted_job_of_it_shows_as_deleted(page, service):
    submit(service, game(name="before the sweep"))
    sweep = finished_sweep(
        service.client, start_sweep(service.client, game(name="many"), {"/options/seed": [*range(45)]})
    )
    page.goto(f"{service.url}/#sweep={sweep['id']}")
    expect(page.locator("#jobs b").nth(1)).to_have_text("before the sweep")
    expect(page.locator("#jobs li").first).to_contain_text("a sweep of 45")

    page.locator("#sweep-table a").first.click()
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Delete")
    service.client.delete(f"/v1/jobs/{sweep['rows'][1]['job']['id']}")
    expect(page.locator("#sweep-status")).to_have_text("45 of 45 ended, 43 solved")
    assert [row[1] for row in rows(page.locator("#sweep-table"))[:3]] == ["deleted", "deleted", "solved"]
    expect(page.locator("#sweep-name")).to_be_focused()

    press(page, "Edit")
    expect(page.locator("#varied option:checked")).to_have_text("seed")
    expect(page.locator("#solve")).to_have_text("Solve 45 times")


def test_a_sweep_without_a_solved_row_is_not_green(page, service):
    started = start_sweep(service.client, endless_game(), {"/options/max_oracle_calls": [1, 2]})
    page.goto(f"{service.url}/#sweep={finished_sweep(service.client, started)['id']}")
    expect(page.locator("#sweep-status")).to_have_text("2 of 2 ended, 0 solved")
    expect(page.locator("#sweep-status")).not_to_have_attribute("data-status", "solved")


def test_a_double_click_makes_one_job_and_a_job_deleted_elsewhere_goes(page, service):
    open_on(page, service, "Rock, paper, scissors")
    write(page, name="clicked twice")
    page.locator("#solve").dblclick(delay=150)
    expect(page.locator("#job-status")).to_have_text("solved")
    assert [job["name"] for job in service.client.get("/v1/jobs").json()["jobs"]].count("clicked twice") == 1
    service.client.delete(f"/v1/jobs/{shown_id(page)}")
    expect(page.locator("#job")).to_be_hidden()


def test_the_button_and_the_plan_follow_the_editor(page, service):
    open_on(page, service, "An efficient frontier")
    expect(page.locator("#solve")).to_have_text("Solve 11 times")
    page.get_by_label("Sample problem").select_option("Your own problem")
    expect(page.locator("#solve")).to_have_text("Solve")
    expect(page.locator("#verdict")).to_be_hidden()

    page.get_by_label("Sample problem").select_option("Rock, paper, scissors")
    page.locator("#study summary").click()
    page.get_by_label("mirror_prox", exact=True).check()
    expect(page.locator("#verdict b")).to_have_text("mirror_prox")
    page.get_by_label("primal_dual", exact=True).check()
    expect(page.locator("#verdict")).to_have_text("2 schemes: mirror_prox, primal_dual.")


OUTAGE = """() => {
  const real = window.fetch;
  window.endOutage = () => void (window.fetch = real);
  window.fetch = async (address, ...rest) => {
    const answer = await real(address, ...rest);
    if (/jobs($|[?])/.test(address)) throw new TypeError("the answer was lost");
    return answer;
  };
}"""
"""Requests to list or to submit jobs arrive, but get no answer. Playwright cannot forward a body in Firefox."""


def test_an_outage_leaves_no_word_behind_and_a_lost_answer_makes_no_second_job(page, service):
    open_on(page, service, "Rock, paper, scissors")
    write(page, name="answer lost")
    page.evaluate(OUTAGE)
    press(page, "Solve")
    expect(page.locator("#refusals")).to_contain_text("does not answer")
    page.evaluate("endOutage()")
    expect(page.get_by_text("does not answer")).to_have_count(0)
    expect(page.locator("#verdict b")).to_be_visible()
    press(page, "Solve")
    expect(page.locator("#job-status")).to_have_text("solved")
    expect(page.locator("#jobs b", has_text="answer lost")).to_have_count(1)
