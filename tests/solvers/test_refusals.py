"""A bad request gets a ProblemError that points at the place and names the cause, and never any other exception."""

import copy
import json
import random
import re

import pytest

from saddled import solvers
from tests.referee.families import bilinear, linear, plain, ridge
from tests.solvers.catalogue import COUPLINGS, DOMAINS, TERMS, Maker, term

EYE = [[1.0, 0.0], [0.0, 1.0]]
GOOD = {
    "problem": {
        "x": {"dim": 2},
        "y": {"dim": 2, "domain": {"type": "nonnegative"}},
        "f": [ridge(1.0)],
        "h": [ridge(1.0)],
        "coupling": [bilinear(EYE)],
    },
    "options": {},
}
F, H, G, X = "/problem/f/0", "/problem/h/0", "/problem/coupling/0", "/problem/x/domain"
COO = {"format": "coo", "shape": [2, 2], "rows": [0, 1], "cols": [0, 1], "values": [1.0, 1.0]}
CSR = {"format": "csr", "shape": [2, 2], "indptr": [0, 1, 2], "indices": [0, 1], "values": [1.0, 1.0]}
LOGISTIC = {"type": "loss", "loss": "logistic", "matrix": EYE, "target": [1, -1]}
INDEFINITE = {"type": "quadratic", "matrix": [[1, 3], [3, 1]]}


def polyhedron(**fields):
    return {"type": "polyhedron", **fields}


REFUSALS = [
    # where, what is put there, the rest of the pointer, the words
    ("/problem/x", {}, "/dim", "required"),
    ("/problem/x/dim", 0, "", "at least 1"),
    ("/problem/x/dim", "2", "", "integer"),
    ("/problem/x/dim", True, "", "integer"),
    ("/problem/x/dim", 2.5, "", "integer"),
    ("/problem/x/start", [1.0], "", "1 entries, but 2"),
    ("/problem/f", ridge(1.0), "", "list"),
    ("/problem/constants", {"mu_x": -1}, "/mu_x", "not be negative"),
    ("/options/tolerance", 0, "", "above 0"),
    ("/options/method", "simplex", "", "'auto'.*'three_loop'"),
    ("/options/inner_order", 3, "", "at most 2"),
    ("/options/tolerence", 1e-3, "", "unknown field 'tolerence'; did you mean 'tolerance'"),
    (F, {"type": "squared_norm", "wieght": 2}, "/wieght", "did you mean 'weight'"),
    (F, {"type": "squared_norm", "centre": 2}, "/centre", "did you mean 'center'"),
    (F, {"type": "squared_norm", "squared_norm": 2}, "/squared_norm", "unknown field.*center"),
    (F, linear(1.0) | {"weight": 2}, "/weight", "unknown field.*coefficients"),
    (F, {"type": "ridge"}, "", "unknown type 'ridge'.*squared_norm"),
    (F, {"weight": 1}, "", "'type' is required"),
    (F, ridge(-1.0), "/weight", "not be negative"),
    (F, ridge(float("nan")), "/weight", "finite"),
    (F, ridge(1e200), "/weight", "at most 1e\\+100"),
    (F, ridge(1.0, [0.0, "1"]), "/center/1", "number"),
    (F, ridge(1.0, [0.0, None]), "/center/1", "number"),
    (F, ridge(1.0, float("inf")), "/center", "finite"),
    (F, ridge(1.0, "1"), "/center", "list of numbers, or one number"),
    (F, ridge(1.0) | {"slice": [1, 1]}, "/slice", "start < stop <= 2"),
    (F, ridge(1.0) | {"slice": [0, 3]}, "/slice", "start < stop <= 2"),
    (F, ridge(1.0) | {"slice": [-1, 2]}, "/slice/0", "not be negative"),
    (F, ridge(1.0, [0, 0]) | {"slice": [0, 1]}, "/center", "2 entries, but 1"),
    (F, {"type": "power_norm", "power": 1.5}, "/power", "at least 2"),
    (F, {"type": "norm", "order": 1}, "/order", "'l1', 'l2' or 'linf'"),
    (F, {"type": "entropy", "prior": [1, 0]}, "/prior", "positive"),
    (F, {"type": "max_affine", "matrix": [[1, 2]], "offset": [0, 0]}, "/offset", "2 entries, but 1"),
    (F, {"type": "quadratic", "matrix": [[1, 2]]}, "/matrix", "1 by 2, but it must be 2 by 2"),
    (F, LOGISTIC | {"target": [0, 1]}, "/target", "0/1, so send 2t - 1"),
    (F, LOGISTIC | {"target": [1, 2]}, "/target", "entry 1 is 2"),
    (F, LOGISTIC | {"loss": "huber", "delta": 0}, "/delta", "above 0"),
    (F, LOGISTIC | {"matrix": [[1, 2, 3], [4, 5, 6]]}, "/matrix", "2 columns"),
    (F, LOGISTIC | {"matrix": [[1], [2]]}, "/matrix", "2 columns"),
    (F, LOGISTIC | {"matrix": [[1, 2, 3], [4, 5, 6]], "target": [1, 1, -1]}, "/matrix", "one row for each sample"),
    (H, INDEFINITE, "", "h is not convex.*swap the players"),
    (H, LOGISTIC | {"loss": "sigmoid"}, "", "h is not convex.*sigmoid"),
    (G, {"type": "y_term", "term": INDEFINITE}, "/term", "not convex"),
    (G, {"type": "weighted_terms", "functions": [[]]}, "/functions", "1 functions, but y has 2"),
    (G, {"type": "mean", "components": []}, "/components", "at least 1"),
    (G, {"type": "mean", "components": [[{"type": "mean", "components": []}]]}, "/components/0/0", "unknown type"),
    (G + "/matrix", [[1, 2], [3]], "", "row 1 has 1 entries"),
    (G + "/matrix", [], "", "at least one row"),
    (G + "/matrix", [1, 2], "/0", "list"),
    (G + "/matrix", 1.0, "", "list of rows, or an object"),
    (G + "/matrix", "data.csv", "", "list of rows, or an object"),
    (G + "/matrix", [[1, 2], [3, False]], "/1/1", "number"),
    (G + "/matrix", {"format": "dense", "values": [[1, 2], [3, "4"]]}, "/values/1/1", "number"),
    (G + "/matrix", {"format": "csc"}, "", "unknown format 'csc'.*csr"),
    (G + "/matrix", {"format": "upload", "id": "0"}, "/id", "no uploaded matrix"),
    (G + "/matrix", COO | {"rows": [1, 2]}, "/rows/1", "indices run from 0 to 1"),
    (G + "/matrix", COO | {"rows": [0, -1]}, "/rows/1", "not be negative"),
    (G + "/matrix", COO | {"values": [1.0]}, "/values", "1 entries, but 2"),
    (G + "/matrix", CSR | {"indptr": [0, 2, 1]}, "/indptr", "rise from 0"),
    (G + "/matrix", CSR | {"indptr": [0, 2]}, "/indptr", "2 entries, but 3"),
    (X, {"type": "box", "lower": 1, "upper": [2, 0]}, "", "empty.*entry 1"),
    (X, {"type": "ball", "radius": -1}, "/radius", "not be negative"),
    (X, {"type": "simplex", "lower": 0.6}, "/lower", "empty.*sum to 1.2"),
    (X, {"type": "simplex", "upper": 0.4}, "/upper", "empty.*sum to 0.8"),
    (X, {"type": "product", "blocks": [{"dim": 1}]}, "/blocks", "cover 1 coordinates of 2"),
    (X, polyhedron(ub_matrix=EYE), "/ub_vector", "go together"),
    (X, polyhedron(ub_matrix=[[1, 0]], ub_vector=-1, lower=0), "", "empty.*x\\[0\\]"),
]


def changed(request, pointer, value):
    request = node = copy.deepcopy(request)
    *path, last = pointer.split("/")[1:]
    for step in path:
        node = node[int(step) if isinstance(node, list) else step]
    node[int(last) if isinstance(node, list) else last] = value
    return request


def answer(request):
    parsed = solvers.parse_request(request)
    solvers.check(parsed.problem, parsed.options)
    return solvers.solve(parsed.problem, parsed.options.model_copy(update={"max_oracle_calls": 1}))


def refused(request):
    with pytest.raises(solvers.ProblemError) as caught:
        answer(request)
    return caught.value.faults


@pytest.mark.parametrize(("where", "value", "rest", "words"), REFUSALS)
def test_one_wrong_field(where, value, rest, words):
    (fault,) = refused(changed(GOOD, where, value))
    assert fault.pointer == where + rest
    assert re.search(words, fault.detail), fault.detail


@pytest.mark.parametrize(
    ("coupling", "pointer"),
    [
        (LOGISTIC | {"type": "weighted_loss"}, G),
        (LOGISTIC | {"type": "weighted_loss", "loss": "hinge"}, G),
        (
            {"type": "weighted_terms", "functions": [[ridge(1.0)], [{"type": "norm", "order": "l1"}]]},
            G + "/functions/1",
        ),
    ],
)
def test_a_weight_that_may_be_negative(coupling, pointer):
    signed = changed(GOOD, "/problem/y/domain", {"type": "box", "lower": [0, -1e-9]})
    (fault,) = refused(changed(signed, G, coupling))
    assert fault.pointer == pointer
    assert re.search("y must be nonnegative.*y\\[1\\].*Use a nonnegative domain", fault.detail)


@pytest.mark.parametrize(
    "domain",
    [
        {"type": "box", "upper": -1},
        {"type": "ball", "radius": 1, "center": -0.8},
        {"type": "l1_ball", "radius": 0, "center": -1},
    ],
)
def test_an_entropy_on_a_domain_with_no_nonnegative_point(domain):
    (fault,) = refused(changed(changed(GOOD, X, domain), F, {"type": "entropy"}))
    assert fault.pointer == X
    assert re.search("empty.*entropy", fault.detail)


@pytest.mark.parametrize(
    "domain",
    [
        polyhedron(eq_matrix=[[1e-12, 1], [0, 1]], eq_vector=[1, 0]),
        polyhedron(ub_matrix=[[-1e-11, 1], [1e-11, 3]], ub_vector=[-1, 5], lower=0),
        polyhedron(eq_matrix=[[0.1, 0.7], [0.3, 2.1], [1, -1]], eq_vector=[0.8e13 / 3, 0.8e13, 0]),
        polyhedron(eq_matrix=[[1, 1], [2, 2]], eq_vector=[0.1 + 0.2 - 0.3, 0]),
        polyhedron(ub_matrix=[[1, 1], [-1, -1]], ub_vector=[1e30, -1]),
        {"type": "simplex", "total": 0.3, "lower": [0.1, 0.2]},
    ],
)
def test_a_domain_in_awkward_units_is_not_taken_for_empty(domain):
    assert answer(changed(GOOD, X, domain)).x.size == 2


def test_an_unknown_field_is_refused_at_any_depth():
    maker = Maker("csr")
    request = changed(GOOD, X, DOMAINS["product"](maker, 4)) | {"options": {"loops": {"H1": 1.0}}}
    request["problem"]["coupling"] = [COUPLINGS["mean"](maker, 4, 4)]
    for parent in {pointer.rpartition("/")[0] for pointer in pointers(request) if not pointer[-1].isdigit()}:
        (fault,) = refused(changed(request, parent + "/zzz", 1))
        assert fault.pointer == parent + "/zzz"
        assert "the fields here are" in fault.detail


def test_a_transposed_matrix_gets_the_remedy():
    (fault,) = refused(changed(changed(GOOD, "/problem/x/dim", 1), G + "/matrix", [[1, 2]]))
    assert 'set "rows"' in fault.detail


def test_many_faults_come_at_once_up_to_a_limit():
    assert [fault.pointer for fault in refused(changed(GOOD, "/problem/f", [ridge(-1.0)] * 30))] == [
        f"/problem/f/{i}/weight" for i in range(20)
    ]


def test_nesting_without_end():
    domain = {"type": "free"}
    for _ in range(2000):
        domain = {"type": "product", "blocks": [{"dim": 2, "domain": domain}]}
    request = {"problem": GOOD["problem"] | {"x": {"dim": 2, "domain": domain}}}
    assert "nested too deeply" in refused(request)[0].detail


JUNK = [None, True, "", "type", "\ud800", [], [[]], [None], {}, {"type": []}, {"format": {}}, [[0, 0, 0, 0]], 10**400]
NUMBERS = [0, 1, -1, 3, 0.5, 1e-320, 1e-100, 1e100, -1e100, 1e308, 2**31, float("nan")]


def pointers(node, pointer=""):
    items = node.items() if isinstance(node, dict) else enumerate(node[:2]) if isinstance(node, list) else ()
    for step, child in items:
        yield f"{pointer}/{step}"
        yield from pointers(child, f"{pointer}/{step}")


def mutant(seed):
    draw = random.Random(seed)
    maker = Maker(draw.choice(["list", "dense", "coo", "csr"]), seed)
    problem = {name: {"dim": 4, "domain": draw.choice(list(DOMAINS.values()))(maker, 4), "start": 0.1} for name in "xy"}
    problem |= {name: [term(draw.choice(list(TERMS)), maker, 4, sliced=draw.random() < 0.3)] for name in "fh"}
    problem["coupling"] = [draw.choice(list(COUPLINGS.values()))(maker, 4, 4)]
    problem["constants"] = {draw.choice(["mu_x", "mu_y", "L_f", "L_h", "L_G", "L_xx", "L_xy", "L_yy"]): 1.0}
    request = plain({"problem": problem, "options": {"tolerance": 1e-6, "seed": 0}})
    return changed(request, draw.choice(list(pointers(request))), draw.choice(draw.choice([JUNK, NUMBERS, NUMBERS])))


def test_a_damaged_request_is_refused_in_words_or_answered():
    outcomes = set()
    for seed in range(250):
        request = mutant(seed)
        try:
            json.dumps(answer(request).model_dump(mode="json"), allow_nan=False)
            outcomes.add("answered")
        except solvers.ProblemError as error:
            outcomes.add("refused")
            for fault in error.faults:
                assert fault.detail.encode(), seed
                changed(request, fault.pointer, None)  # it raises unless the pointer leads into the request
    assert outcomes == {"answered", "refused"}
