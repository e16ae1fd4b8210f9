"""An answer can be read in full, by its labels, with what it claims."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.steps import (
    MARKUP,
    drop,
    figure,
    numbers,
    open_on,
    press,
    rows,
    saved_table,
    shown_job,
    solve,
    submit,
    write,
)
from tests.usability.games import game


def show(page, service, job, **changes):
    """Opens a job. `changes` replace fields of its result on the way, as a result of another release would differ."""
    if changes:
        changed = job | {"result": job["result"] | changes}
        page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=changed))
    page.goto("about:blank")
    page.goto(f"{service.url}/#job={job['id']}")
    expect(page.locator("#solution")).to_be_visible()


def copy_of(service, values):
    model = {"minimize": {"v": {"shape": list(values.shape)}}, "data": {"a": values.tolist()}}
    return submit(service, {"model": model | {"objective": "sum_squares(v - a)"}})


def test_a_long_vector_is_read_by_pages_and_by_size_and_saved(page, service):
    job = copy_of(service, np.sin(np.arange(250.0)))
    found, shown = job["result"]["variables"]["v"], page.locator("[data-name=v]")
    show(page, service, job)
    press(page, "Numbers of v")
    page.get_by_label("all digits").check()
    read = []
    for _ in range(3):
        read += rows(shown)
        page.get_by_label("Further rows of v").dispatch_event("click")
    assert numbers(cell for _, cell in read) == found
    page.get_by_label("largest first").check()
    assert int(rows(shown)[0][0]) == np.argmax(np.abs(found))
    header, *saved = saved_table(page, "v as CSV")
    assert (header, [float(cell) for _, cell in saved]) == (["index", "v"], found)


def test_a_wide_matrix_is_read_and_saved_by_its_labels(page, service):
    job = copy_of(service, np.arange(75.0).reshape(3, 25))
    labels = {"rows": [MARKUP, "=1+1", 'é, "b"'], "columns": [f"c{j}" for j in range(25)]}
    show(page, service, job, labels={"v": labels})
    press(page, "Numbers of v")
    press(page, "Further columns of v")
    expect(page.locator("[data-name=v] thead th")).to_have_text(["label", *labels["columns"][20:]])
    assert rows(page.locator("[data-name=v]"))[0] == [MARKUP, "20", "21", "22", "23", "24"]
    header, *saved = saved_table(page, "v as CSV")
    assert (header[1:], [row[0] for row in saved]) == (labels["columns"], [MARKUP, "'=1+1", 'é, "b"'])
    assert [numbers(row[1:]) for row in saved] == job["result"]["variables"]["v"]


@pytest.mark.parametrize("width", [320, 1360])
def test_no_number_is_clipped_and_noise_is_no_answer(page, service, width):
    page.set_viewport_size({"width": width, "height": 800})
    show(page, service, submit(service, game()), x=[-1.234e-10, -9e-18, 1234567.8], y=[1], value=-9e-18)
    cells = page.locator("[data-name=x] .share > :last-child")
    expect(cells).to_have_text(["−1.234e-10", "0", "1234568"])
    expect(figure(page, "Value")).to_have_text("0")
    overhang = """(cells) => cells.map((cell) => {
      const text = new Range();
      text.selectNodeContents(cell);
      return text.getBoundingClientRect().right - cell.closest(".scrolls").getBoundingClientRect().right;
    })"""
    assert max(cells.evaluate_all(overhang)) < 1
    page.get_by_label("all digits").check()
    expect(cells).to_have_text(["−1.234e-10", "−9e-18", "1234567.8"])


@pytest.mark.parametrize("classes", [("-1", "1"), ("0", "1"), ("1", "2"), ("no", "yes")], ids="/".join)
def test_a_dropped_table_gives_a_classifiers_weights_by_column(page, service, classes):
    features = np.random.default_rng(0).normal(size=(60, 14)).round(2)
    names = [f"use {j}" for j in range(14)]
    lines = [[classes[int(row[3] > row[9])], *map(str, row)] for row in features]
    open_on(page, service)
    drop(page, "churn.csv", "\n".join(map(",".join, [["churn", *names], *lines])))
    page.get_by_label("Split a column off churn").select_option("churn")
    press(page, "Write a classifier for churn_column")
    solve(page)
    expect(page.get_by_label("Split a column off")).to_have_count(1)
    weights = {name: numbers([cell])[0] for name, cell in rows(page.locator("[data-name=w]"))}
    assert (list(weights), max(weights, key=weights.get), min(weights, key=weights.get)) == (names, "use 3", "use 9")
    saved = {name: float(cell) for name, cell in saved_table(page, "w as CSV")[1:]}
    assert saved == dict(zip(names, shown_job(page, service)["result"]["variables"]["w"], strict=True))


def test_a_fit_names_the_text_that_it_leaves_out_and_a_labelled_table_is_open(page, service):
    open_on(page, service)
    drop(page, "cost.csv", "plant,a,b\n" + "".join(f"plant {i},{i},{i + 0.5}\n" for i in range(14)))
    expect(page.locator("#data")).to_contain_text("without the text under plant")
    write(page, minimize="X[14,2]", objective="sum_squares(X - cost)")
    solve(page)
    expect(page.locator("[data-name=X] tbody tr").nth(3)).to_contain_text("plant 3")


def test_a_split_after_a_reload_asks_for_the_file_again(page, service):
    table = "light,water,growth\n1,0,3\n0,1,0\n1,1,2\n2,3,2\n0,0,1\n"
    open_on(page, service)
    drop(page, "plants.csv", table)
    expect(page.locator("#data")).to_contain_text("5 by 3")
    page.reload()
    page.get_by_label("Split a column off plants").select_option("growth")
    expect(page.locator("#data")).to_contain_text("drop the file plants.csv")
    drop(page, "plants.csv", table)
    press(page, "Write a least-squares fit for growth")
    solve(page)
    assert numbers(cell for _, cell in rows(page.locator("[data-name=w]"))) == pytest.approx([2, -1], abs=1e-2)


def test_the_claim_says_who_checked_it_and_what_it_assumes(page, service):
    job, claim = submit(service, game()), page.locator("#claim")
    bounds = {"kind": "duality_gap", "error": 1e-7, "lower": 1.666666559, "upper": 1.666666711}
    show(page, service, job, certificate=bounds | {"checked": "independent", "assumes": []})
    expect(claim).to_have_text(re.compile("independent checker.*assumes nothing"))
    lower, upper = numbers(re.findall(r"\d\.\d+", claim.inner_text()))
    assert bounds["lower"] - 1e-7 < lower <= bounds["lower"] and bounds["upper"] <= upper < bounds["upper"] + 1e-7
    show(page, service, job, certificate=bounds | {"checked": "solver", "assumes": ["convexity", "mu_x"]})
    expect(claim).to_have_text(re.compile("solver's own test.*oracles are convex.*mu_x is true"))
    show(page, service, job, certificate=bounds)
    expect(claim).to_have_text(re.compile(r"^The value lies between \S+ and \S+$"))
    show(page, service, job, status="stalled", certificate={"kind": "kkt", "error": 6e12, "checked": "solver"})
    expect(claim).to_have_text("This point comes with no bound on the value.")
    expect(figure(page, "Residual")).to_have_text("6.0e+12")


def test_a_job_that_waits_for_its_caller_says_so(page, service):
    player = {"dim": 2, "domain": {"type": "box", "lower": -1, "upper": 1}}
    job = submit(service, {"problem": {"x": player, "y": player, "coupling": [{"type": "oracle"}]}}, wait=0)
    query = service.client.get(f"/v1/jobs/{job['id']}/query?wait=30").json()
    page.goto(f"{service.url}/#job={job['id']}")
    expect(page.locator("#job-status")).to_have_text("waits for its caller")
    expect(page.locator("#job-message")).to_contain_text(query["oracle"])
    assert service.client.get(f"/v1/jobs/{job['id']}/query").json() == query
    press(page, "Cancel")
    expect(page.locator("#job-status")).to_have_text("cancelled")
