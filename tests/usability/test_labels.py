"""Labels of pandas data and of files: checked where arrays meet, and carried to the answer."""

import json

import numpy as np
import pandas as pd
import pytest

import saddled
from saddled import solvers
from saddled.app.cli import main

PEOPLE, FEATURES = ["ann", "bob", "cy", "di"], ["age", "<b>income</b>"]
A = pd.DataFrame([[1.0, 0], [0, 1], [1, 1], [2, -1]], PEOPLE, FEATURES)
B = A @ pd.Series([2.0, -3.0], FEATURES)
WEIGHTS = pytest.approx(dict(zip(FEATURES, [2, -3], strict=True)), abs=1e-3)
CHURN = "name,age,joined,churn,member,income\n" + "".join(
    f"p{i},{i % 3},0{i + 1}.01.2024,{'Yes' if i % 2 == 0 else 'no'},{i < 2},{(-1) ** i}\n" for i in range(6)
)


def fit(a=A, b=B, **more):
    return {"minimize": {"w": {"shape": [2]}}, "data": {"A": a, "b": b}, "objective": "sum_squares(A @ w - b)"} | more


def labelling(statement):
    return solvers.labelling(solvers.parse_request(saddled.request_of(statement)))


@pytest.fixture(params=["here", "on a service"])
def url(request):
    return None if request.param == "here" else request.getfixturevalue("service").url


def test_a_weight_is_read_by_its_columns_name(url):
    result = saddled.solve(fit(subject_to=["-5 <= w <= 5"]), url, tolerance=1e-9)
    assert result.labelled("w") == result.to_pandas("w").to_dict() == WEIGHTS
    prices = result.to_pandas("/model/subject_to/0")
    assert (list(prices.index), list(prices.columns)) == (["-5 <= w", "w <= 5"], FEATURES)
    assert not result.warnings
    assert [line.split()[-2] for line in str(result).splitlines()[-2:]] == FEATURES
    assert "&lt;b&gt;income" in result._repr_html_()


@pytest.mark.parametrize(
    "columns", [pd.Index([7, 3]), pd.date_range("2024", periods=2), pd.MultiIndex.from_product([["a"], [1, 2]])]
)
def test_the_answer_aligns_with_the_callers_own_table(url, columns):
    table = A.set_axis(columns, axis=1)
    result = saddled.solve(fit(table), url, tolerance=1e-9)
    assert (table @ result.to_pandas("w")).to_dict() == pytest.approx(B.to_dict(), abs=1e-3)
    assert saddled.verify(fit(table), result.model_dump_json()).holds


def test_a_masked_entry_is_not_read():
    with pytest.raises(saddled.ProblemError, match="row '1' is masked"):
        saddled.solve(fit(b=np.ma.array(B.to_numpy(), mask=[0, 1, 0, 0])))


@pytest.mark.parametrize(
    "model",
    [
        fit(b=B[::-1]),
        fit(b=B.rename({"cy": "cyril"})),
        fit(A.reset_index(drop=True), B.reset_index(drop=True)[::-1]),
    ],
)
def test_labels_that_disagree_are_refused(url, model):
    with pytest.raises(saddled.ProblemError, match=r"/model/data/b.*entries of b have the label.*rows of A"):
        saddled.solve(model, url)


SQUARE = pd.DataFrame(np.eye(2), ["r", "s"], FEATURES)
COVARIANCE = pd.DataFrame(np.eye(2), FEATURES, FEATURES)


@pytest.mark.parametrize(
    "objective",
    [
        "c @ w + sum(S @ w)",
        "sum(maximum(w, c)) + quad_form(w, V)",
        "inner(c, w) + norm(w @ S.T)",
        "sum(sum(S, axis=0) * w) + norm1(w - c)",
        "sum(S * w[None, :]) + norm(diag(c) @ w)",
        "norm(vstack([S, c]) @ w)",
        "norm(2 * S @ -w) + sum(cumsum(w) / c)",
        "saddle_max(z @ w, [abs(z) <= c]) + norm(S @ w)",
    ],
)
def test_axes_are_followed_through_formulas(objective):
    c = pd.Series([1.0, 2.0], FEATURES)
    model = {"minimize": {"w": {"shape": [2]}}, "local": {"z": {"shape": [2]}}, "objective": objective}
    found = labelling(model | {"data": {"S": SQUARE, "V": COVARIANCE, "c": c}})
    assert (found.labels["w"].rows, found.warnings) == (FEATURES, [])
    with pytest.raises(saddled.ProblemError, match="in one order"):
        labelling(model | {"data": {"S": SQUARE, "V": COVARIANCE, "c": c[::-1]}})


def test_axes_that_do_not_meet_may_differ():
    cost = pd.DataFrame([[1, 2], [3, 1]], ["a", "b"], ["b", "a"])
    data = {"C": cost, "supply": pd.Series(1, cost.index), "demand": pd.Series(1, cost.columns), "e": np.ones(2)}
    model = {"minimize": {"P": {"shape": [2, 2]}}, "data": data, "objective": "sum(C * P)"}
    found = labelling(model | {"subject_to": ["P @ e == supply", "e @ P == demand"]})
    assert (found.labels["P"].rows, found.labels["P"].columns, found.warnings) == (["a", "b"], ["b", "a"], [])
    assert found.labels["/model/subject_to/1"].rows == ["b", "a"]


def test_a_shuffle_that_cannot_be_followed_gets_a_warning():
    assert "another order" in labelling(fit(b=B[::-1], objective="sum_squares(A[:3] @ w - b[:3])")).warnings[0]


def test_the_problem_form_has_labels_too():
    def problem(target):
        loss = {"type": "loss", "loss": "squared", "matrix": A, "target": target}
        return {"x": {"dim": 2}, "y": {"dim": 1}, "f": [loss], "h": [{"type": "squared_norm"}]}

    assert saddled.solve(problem(B), tolerance=1e-10).labelled("x") == WEIGHTS
    with pytest.raises(saddled.ProblemError, match="/problem/f/0/target"):
        saddled.solve(problem(B[::-1]))


def test_booleans_are_numbers():
    mixed = A.assign(age=[True, False, True, False]).astype({FEATURES[1]: "Int64"})
    data = saddled.request_of(fit(mixed, [True, False, np.True_, 2]))["model"]["data"]
    assert (data["A"].tolist(), data["b"]) == ([[1, 0], [0, 1], [1, 1], [0, -1]], [1, 0, 1, 2])


@pytest.mark.parametrize("cell", [np.nan, None, pd.NA, "1.5", np.inf, pd.Timestamp("2024-01-02")])
def test_a_bad_cell_is_named_by_row_and_column(cell):
    with pytest.raises(saddled.ProblemError, match=r"/model/data/A.*row 'cy', column 'age'"):
        saddled.solve(fit(A.assign(age=pd.Series([1, 0, cell, 2], PEOPLE))))


def test_swept_and_changed_data_is_checked(url):
    rows = saddled.sweep(fit(A.to_numpy(), B.to_numpy()), {"A": [A, A / 2]}, url, tolerance=1e-9)
    assert rows[0].result.labelled("w") == WEIGHTS
    with pytest.raises(saddled.ProblemError, match=r"/vary/~1model~1data~1b/1.*in one order"):
        saddled.sweep(fit(), {"b": [B, B[::-1]]}, url)
    if url:
        with saddled.Client(url) as client:
            job = client.submit(fit())
            assert client.result(client.rerun(job, {"/model/data/A": A.to_numpy()})).labels == {}
            with pytest.raises(saddled.ProblemError, match="in one order"):
                client.rerun(job, {"/model/data/b": B[::-1]})


def test_labels_travel_with_uploads(service):
    def uploaded(table):
        return {"format": "upload", "id": client.upload(table).id}

    with saddled.Client(service.url) as client:
        table = uploaded(A)
        assert client.solve(fit(table, uploaded(B.to_csv().encode())), tolerance=1e-9).labelled("w") == WEIGHTS
        shuffled = fit(table, uploaded(B[::-1].to_csv().encode()))
        with pytest.raises(saddled.ProblemError, match="in one order"):
            client.submit(shuffled)
        assert not client.solve({"model": shuffled, "labels": {"/model/data/b": {}}}).warnings
        assert "read by position" in client.solve(fit(table, uploaded(B.rename({"cy": "cyril"})))).warnings[0]
        assert "other labels" in client.upload(A.rename(columns=str.upper)).warnings[0]


def test_a_label_of_two_words_is_split_off(service):
    features, label = (
        service.client.post("/v1/matrices", params={pick: "churn"}, content=CHURN).json()
        for pick in ("without", "column")
    )
    assert (features["headers"], features["text_headers"]) == (["age", "member", "income"], ["name", "joined"])
    assert (label["classes"], label["two_values"]) == ({"churn": ["no", "Yes"]}, [-1, 1])
    assert label["row_labels"] == features["row_labels"] == [f"p{i}" for i in range(6)]
    reply = service.client.post("/v1/matrices", params={"column": "name"}, content=CHURN)
    assert "row 4, column 1: 'p2' is not a number, and a third word" in reply.json()["detail"]


def test_the_command_line_prints_weights_by_name(tmp_path, capsys):
    (tmp_path / "churn.csv").write_text(CHURN)
    data = {
        name: {"format": "file", "path": "churn.csv", pick: "churn"}
        for name, pick in zip("At", ("without", "column"), strict=True)
    }
    model = {"minimize": {"w": {"shape": [3]}}, "data": data, "objective": "sum_squares(A @ w - t)"}
    (tmp_path / "fit.json").write_text(json.dumps({"model": model}))
    assert main(["solve", str(tmp_path / "fit.json"), "--tolerance", "1e-10"]) == 0
    income = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("income"))
    assert float(income.split()[1]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("labels", "pointer"),
    [
        ({"/model/data/C": {}}, "/labels/~1model~1data~1C"),
        ({"/model/data/b": {"rows": ["a"]}}, "/labels/~1model~1data~1b/rows"),
        ({"/model/minimize/w": {"columns": ["a", "b"]}}, "/labels/~1model~1minimize~1w/columns"),
    ],
)
def test_labels_that_fit_nothing_are_refused(labels, pointer):
    with pytest.raises(saddled.ProblemError) as caught:
        labelling({"model": fit(), "labels": labels})
    assert caught.value.faults[0].pointer == pointer
