"""What was typed is not lost, and what is in force is on show."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.browser.steps import drop, open_on, press, shown_id, shown_request, solve, submit, switch_to, write
from tests.usability.games import game

TYPED = {"minimize": "v[2]  nonneg", "objective": "sum_squares(v - a)", "subject_to": "\nsum(v) <= 1e1", "name": "mine"}


def type_a_model(page, service):
    open_on(page, service)
    write(page, **TYPED)
    press(page, "+ numbers")
    page.get_by_label("Value of a").fill("+1 2.")


def expect_the_model(page):
    for name, text in TYPED.items():
        expect(page.locator(f"#{name}")).to_have_value(text)
    expect(page.get_by_label("Value of a")).to_have_value("+1 2.")


def test_it_survives_a_reload_back_a_change_of_view_and_wrong_files(page, service):
    type_a_model(page, service)
    page.reload()
    expect_the_model(page)
    page.get_by_role("link", name="API reference").click()
    expect(page.locator("#reference")).to_be_attached()
    page.evaluate("history.back()")
    expect_the_model(page)
    switch_to(page, "JSON")
    expect(page.locator("#request")).to_have_value(re.compile("sum_squares"))
    switch_to(page, "Formulas")
    expect_the_model(page)
    for name, text in {"broken.json": '{"model": {', "other.json": "[1]", "words.txt": "no numbers here"}.items():
        drop(page, name, text)
        expect(page.locator("#file-notes")).to_have_text(re.compile(f"{name}: (?!reading)"))
        expect_the_model(page)


def test_a_sample_asks_first_and_replaced_work_comes_back(page, service):
    type_a_model(page, service)
    page.once("dialog", lambda dialog: dialog.dismiss())
    page.get_by_label("Sample problem").select_option("A jamming game")
    expect(page.get_by_label("Sample problem")).to_have_value("typed")
    expect_the_model(page)

    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Sample problem").select_option("A jamming game")
    expect(page.locator("#name")).to_have_value("A jamming game")
    drop(page, "game.json", json.dumps(game()))
    expect(page.locator("#request")).to_have_value(json.dumps(game()))
    page.locator("#bring-back").click()
    expect_the_model(page)


@pytest.mark.parametrize("text", [json.dumps(game()), '{"model": {"objective": '], ids=["problem", "unfinished"])
def test_json_that_has_no_formulas_is_kept_beside_them(page, service, text):
    open_on(page, service)
    switch_to(page, "JSON")
    write(page, request=text)
    switch_to(page, "Formulas")
    expect(page.locator("#apart")).to_contain_text("is kept there")
    write(page, **TYPED)
    switch_to(page, "JSON")
    expect(page.locator("#request")).to_have_value(text)
    switch_to(page, "Formulas")
    expect(page.locator("#objective")).to_have_value(TYPED["objective"])


def test_edit_gives_back_what_was_typed(page, service):
    type_a_model(page, service)
    write(page, **{"option-tolerance": "1E-5", "option-time_limit": "20"})
    drop(page, "costs.csv", "1,2,3\n4,5,6\n")
    expect(page.locator("#data")).to_contain_text("2 by 3")
    solve(page)
    expect(page.locator("#job-name")).to_be_focused()
    request = shown_request(page, service)
    assert (request["name"], request["options"]) == ("mine", {"tolerance": 1e-5, "time_limit": 20, "fine_trace": True})

    write(page, objective="v[0]")
    page.reload()
    press(page, "Edit")
    expect_the_model(page)
    expect(page.locator("#objective")).to_be_focused()
    expect(page.locator("#option-tolerance")).to_have_value("1E-5")
    expect(page.locator("#data")).to_contain_text("2 by 3, from costs.csv")
    page.locator("#bring-back").click()
    expect(page.locator("#objective")).to_have_value("v[0]")


def test_every_option_of_another_clients_job_is_on_show_and_can_be_changed(page, service):
    upload = service.client.post("/v1/matrices", content="1\n2\n3\n4\n5\n").json()["id"]
    matrix = [[10.125 * (i == j) + 0.25 for j in range(5)] for i in range(5)]
    data = {"Q": matrix, "b": {"format": "upload", "id": upload}}
    model = {"minimize": {"v": {"shape": [5], "start": 1}}, "data": data, "objective": "sum_squares(Q @ v - b)"}
    options = {"method": "mirror_prox", "variant": "paper", "time_limit": 17, "seed": 4}
    job = submit(service, {"model": model, "options": options, "priority": 3}, wait=0)
    page.goto(f"{service.url}/#job={job['id']}")
    press(page, "Edit")
    for name, value in options.items():
        expect(page.locator(f"#option-{name}")).to_have_value(str(value))
    for words in ("priority: 3", "v start: 1", "5 entries, uploaded"):
        expect(page.locator("#formulas")).to_contain_text(words)

    page.locator("#option-method").select_option("auto")
    press(page, "Remove variant")
    press(page, "Remove priority")
    page.get_by_label("Another option").select_option("max_oracle_calls")
    page.keyboard.type("90000")
    field = page.get_by_label("Value of Q")
    field.fill(field.input_value().replace("10.375", "7", 1))
    solve(page)
    request = shown_request(page, service)
    expected = {"method": "auto", "time_limit": 17, "seed": 4, "max_oracle_calls": 90000, "fine_trace": True}
    assert (request["options"], "priority" in request) == (expected, False)
    assert request["model"]["data"]["Q"]["values"] == [[7, *matrix[0][1:]], *matrix[1:]]
    assert request["model"]["minimize"]["v"]["start"] == 1


def test_the_swept_datum_stays_swept_under_a_new_name(page, service):
    open_on(page, service, "A jamming game")
    page.locator("#study summary").click()
    page.get_by_label("What to vary").select_option(label="jamming")
    write(page, values="1, 2", subject_to="sum(signal) == power\nsum(jam) == power2")
    page.get_by_label("Name of the datum").last.clear()
    page.keyboard.type("power2")
    press(page, "Solve 2 times")
    expect(page.locator("#sweep-name")).to_be_focused()
    sweep = service.client.get(f"/v1/sweeps/{shown_id(page, 'sweep')}").json()
    assert [row["values"] for row in sweep["rows"]] == [{"/model/data/power2": value} for value in (1, 2)]

    press(page, "Remove power2")
    expect(page.locator("#study .fault")).to_contain_text("choose what these values are for")
    press(page, "Edit")
    expect(page.locator("#varied option:checked")).to_have_text("power2")


ARRAYS = {
    "+1": 1,
    "1.": 1,
    "−.5e1": -5,
    "[5]": [5],
    "1 2\t3": [1, 2, 3],
    "1\n2\n": [1, 2],
    "1, 2,\n3": [1, 2, 3],
    "1,2\n3,4": [[1, 2], [3, 4]],
    "[1 2; 3 4]": [[1, 2], [3, 4]],
    "[1, 2], [3, 4]": [[1, 2], [3, 4]],
    "[[1, 2],\n [3, 4]]": [[1, 2], [3, 4]],
    "[[1, 2]]": [[1, 2]],
    "[[1], [2]]": [[1], [2]],
    **dict.fromkeys(["", "1,,2", "1, 2\n3", "1,5\t2,5", "1e999", "0x10", "[1, 2", "[[[1]]]", "[1], 2", "1 - 2"]),
}


def test_numbers_are_read_as_people_type_them_or_refused(page, service):
    page.goto(service.url)
    read = """async (texts) => {
      const { readArray, writeArray } = await import("/static/editor/text.js");
      return texts.map((text) => { try { return readArray(writeArray(readArray(text))); } catch { return null; } });
    }"""
    assert dict(zip(ARRAYS, page.evaluate(read, list(ARRAYS)), strict=True)) == ARRAYS
