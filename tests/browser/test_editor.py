"""Formulas, files, answers by name, and sweeps."""

import csv
import io
import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.browsers import downloaded
from tests.browser.steps import MARKUP, drop, figure, numbers, open_on, paste, rows, shown_job, solve, write
from tests.usability.files import BLUFF_EFG, WORKSHOP_MPS
from tests.usability.games import game


def test_the_plan_shows_before_solving_and_the_answer_comes_by_name(page, service):
    open_on(page, service)
    write(page, minimize="v[2] nonneg, t", objective="sum_squares(v - a) + square(t - 2)", subject_to="\nsum(v) == 1")
    page.get_by_role("button", name="+ numbers").click()
    page.get_by_label("Value of a").fill("2, 1.5")
    planned = page.locator("#verdict:not([aria-busy]) b").inner_text()
    assert "#job" not in page.url

    solve(page)
    assert shown_job(page, service)["result"]["plan"]["method"] == planned
    assert numbers(cell for _, cell in rows(page.locator("[data-name=v]"))) == pytest.approx([0.75, 0.25], abs=2e-3)
    ((constraint, price),) = rows(page.locator("#multipliers"))
    assert (constraint, float(price)) == ("sum(v) == 1", pytest.approx(2.5, abs=1e-2))

    write(page, objective="t")
    page.get_by_role("button", name="Edit").click()
    expect(page.locator("#objective")).to_have_value("sum_squares(v - a) + square(t - 2)")
    expect(page.locator("#minimize")).to_have_value("v[2] nonneg, t")


@pytest.mark.parametrize(
    ("field", "text", "wrong", "cause"),
    [
        ("objective", "x @ A @ y + 0.5 * sum_squares(x) + sum_sqares(x)", "sum_sqares", "sum_squares"),
        ("subject_to", "sum(x) == 1\n\nsum(y) + z == 1", "z", "z"),
        ("minimize", "x[3] nonneg, 2w", "2", "write variables as"),
    ],
)
def test_an_error_stands_under_its_column(page, service, field, text, wrong, cause):
    open_on(page, service, "Rock, paper, scissors")
    before = page.locator(f"#{field}").input_value()
    write(page, **{field: text})
    fault = page.locator(f"#{field} + .fault")
    expect(fault).to_contain_text(cause)
    line, carets = fault.locator("pre").text_content().split("\n")
    assert line[carets.index("^") :].startswith(wrong)

    write(page, **{field: before})
    expect(page.locator(".fault")).to_have_count(0)
    expect(page.locator("#verdict b")).to_be_visible()


def test_formulas_and_json_are_two_views_of_one_request(page, service):
    open_on(page, service, "A jamming game")
    page.get_by_role("radio", name="JSON").check()
    request = json.loads(page.locator("#request").input_value())
    request["model"]["data"]["power"] = 7
    write(page, request=json.dumps(request))
    page.get_by_role("radio", name="Formulas").check()
    expect(page.get_by_label("Value of power")).to_have_value("7")


def test_a_dropped_table_gives_features_and_target(page, service):
    open_on(page, service)
    drop(page, "my plants.csv", "light;water;growth\n1;0;2\n0;1;(1)\n1;1;1\n")
    page.get_by_label("Split a column off my_plants").select_option("growth")
    expect(page.locator("#data")).to_contain_text("3 by 2")
    write(page, minimize="w[2]", objective="sum_squares(my_plants @ w - growth)")
    solve(page)
    assert numbers(cell for _, cell in rows(page.locator("[data-name=w]"))) == pytest.approx([2, -1], abs=1e-2)

    drop(page, "holed.csv", "1,2\n,4\n")
    expect(page.locator("#file-notes")).to_contain_text("holed.csv: row 2, column 1: the cell is empty")


def test_an_example_opens_in_the_editor_and_asks_for_its_file(page, service):
    examples = Path(__file__).parents[2] / "examples"
    open_on(page, service)
    page.locator("#file").set_input_files(examples / "robust_learning.json")
    expect(page.locator("#data .fault")).to_have_text("drop the file breast_cancer.csv on this page")
    page.locator("#file").set_input_files(examples / "breast_cancer.csv")
    expect(page.locator("#verdict b")).to_be_visible()
    solve(page)
    assert float(figure(page, "Value").inner_text()) == pytest.approx(0.125283, abs=1e-5)


def test_a_dropped_program_or_game_is_solved_in_its_own_names(page, service):
    open_on(page, service)
    drop(page, "no extension", WORKSHOP_MPS)
    expect(page.locator("#job-status")).to_have_text("solved")
    found = {name: numbers(cells) for name, *cells in rows(page.locator("#solution .named"))}
    assert [*found["chairs"], *found["sanding"]] == pytest.approx([6, 0, 12, 1.5], abs=1e-3)

    page.locator("#file").set_input_files(
        {"name": "poker.efg", "mimeType": "text/plain", "buffer": BLUFF_EFG.replace("give up", "<b>no").encode()}
    )
    expect(page.locator("[data-name=Ann]")).to_be_visible()
    assert rows(page.locator("[data-name=Ann]"))[2:] == [["low", "bet", "0.3333"], ["", "<b>no", "0.6667"]]
    assert float(figure(page, "Value").inner_text()) == pytest.approx(1 / 3, abs=1e-5)


def test_a_matrix_is_a_picture_of_its_entries(page, service):
    image = [[float(i < 4 and j >= 10) for j in range(20)] for i in range(14)]
    model = {"minimize": {"U": {"shape": [14, 20]}}, "data": {"F": image}, "objective": "sum_squares(U - F)"}
    page.goto(service.url)
    paste(page, model)
    read = "(canvas) => [...canvas.getContext('2d').getImageData(0, 0, 20, 14).data].filter((_, i) => i % 4 == 0)"
    for name in "UF":
        pixels = page.locator(f"[data-name={name}] canvas").evaluate(read)
        assert pixels == pytest.approx([255 * entry for row in image for entry in row], abs=2)


def test_a_frontier_is_a_table_and_a_plot(page, service):
    open_on(page, service, "An efficient frontier")
    write(page, values="0.04:0.1:4")
    page.get_by_role("button", name="Solve 4 times").click()
    expect(page.locator("#sweep-status")).to_have_text("4 of 4 ended")
    table = rows(page.locator("#sweep-table"))
    assert numbers(row[0] for row in table) == [0.04, 0.06, 0.08, 0.1]
    risks = numbers(row[2] for row in table)
    heights = [float(dot.get_attribute("cy")) for dot in page.locator("#sweep-plot circle").all()]
    shares = [(each - risks[0]) / (risks[-1] - risks[0]) for each in risks]
    assert [(each - heights[0]) / (heights[-1] - heights[0]) for each in heights] == pytest.approx(shares, abs=1e-3)

    saved = csv.DictReader(io.StringIO(downloaded(page, page.get_by_role("button", name="Table as CSV").click)))
    assert [float(row["value"]) for row in saved] == pytest.approx(risks, rel=1e-5)
    page.locator("#sweep-table a").last.click()
    expect(page.locator("[data-name=w]")).to_be_visible()
    expect(page.locator("#sweep")).to_be_visible()


def test_schemes_are_compared_by_one_oracle_beside_their_bounds(page, service):
    schemes = ["three_loop", "mirror_prox"]
    request = game(name=MARKUP)
    request["problem"] |= {"f": [{"type": "squared_norm"}], "h": [{"type": "squared_norm"}]}
    open_on(page, service)
    page.locator("#study summary").click()
    for scheme in schemes:
        page.get_by_label(scheme, exact=True).check()
    paste(page, request)
    expect(page.locator("#sweep-status")).to_have_text("2 of 2 ended")
    page.reload()  # the sweep is in the address
    expect(page.locator("#sweep-name")).to_have_text(MARKUP)
    expect(page.locator("#plot path")).to_have_count(2)

    sweep = service.client.get("/v1/sweeps/" + re.search(r"sweep=([\w-]+)", page.url)[1]).json()
    results = [row["job"]["result"] for row in sweep["rows"]]
    page.get_by_label("Cost").select_option("grad_x_G")
    legend = [f"{each['method']} {each['oracle_calls']['grad_x_G']:,} grad_x_G" for each in results]
    expect(page.locator("#plot-legend li")).to_have_text(legend)
    page.get_by_label("Vertical axis").select_option("grad_x_G")
    bounded = [each for each in results if any(bound["oracle"] == "grad_x_G" for bound in each["plan"]["bounds"])]
    assert bounded
    expect(page.locator("#sweep-plot .bound circle")).to_have_count(len(bounded))
    page.locator("#sweep-table a").first.click()
    expect(page.locator("#counts")).to_contain_text("theorem's bound")


@pytest.mark.parametrize("sample", ["Entropic transport", "An efficient frontier"])
def test_a_phone_shows_the_editor_an_error_and_the_answer(page, service, sample):
    page.set_viewport_size({"width": 320, "height": 640})
    open_on(page, service, sample)
    objective = page.locator("#objective").input_value()
    write(page, objective=f"{objective} + {'w' * 90}")
    expect(page.locator(".fault")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    write(page, objective=objective)
    page.locator("#solve").click()
    expect(page.locator("#view h2:visible")).to_be_in_viewport()
    expect(page.locator("#solution canvas, #sweep-plot circle").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
