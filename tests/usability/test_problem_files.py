import gzip
import io
import random
import re

import numpy as np
import pytest
from scipy.optimize import linprog

from saddled import solvers
from saddled.app.files import FileError, FileTooLarge
from saddled.app.files.problems import read_problem
from tests.usability.files import BLUFF_EFG, PENALTY_NFG, WORKSHOP_LP, WORKSHOP_MPS

FILES = {"mps": WORKSHOP_MPS, "lp": WORKSHOP_LP, "nfg": PENALTY_NFG, "efg": BLUFF_EFG}

FIXED_QPS = """\
NAME          NEAREST
ROWS
 N  COST
 E  MY ROW
COLUMNS
    X ONE     COST              -2.0   MY ROW             1.0
    X TWO     COST              -6.0   MY ROW             1.0
RHS
    RHS       MY ROW             1.0
RANGES
    RNG       MY ROW             1.0
BOUNDS
 FR BND       X ONE
QUADOBJ
    X ONE     X ONE              2.0
    X ONE     X TWO              1.0
    X TWO     X TWO              2.0
ENDATA
"""


def request_of(content, max_bytes=2**26):
    raw = content.encode() if isinstance(content, str) else content
    request = solvers.parse_request(read_problem(io.BytesIO(raw), max_bytes))
    solvers.check_source(request)
    return request


def solve(content):
    request = request_of(content)
    return solvers.named(request, solvers.solve(request.problem, {"tolerance": 1e-9}))


def near(expected):
    return pytest.approx(expected, abs=1e-5)


def scalars(result):
    return {name: float(value) for name, value in result.variables.items()}


@pytest.mark.parametrize(
    "text",
    [
        WORKSHOP_MPS,
        WORKSHOP_LP,
        WORKSHOP_MPS.replace("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
        WORKSHOP_MPS.replace("OBJSENSE\n    MAX", "*SENSE:Maximize"),
        WORKSHOP_MPS.replace("ROWS", "OBJNAME\n    profit\nROWS"),
    ],
    ids=["mps", "lp", "sense on one line", "sense as PuLP writes it", "named objective"],
)
def test_a_program_is_answered_in_its_own_names_and_sense(text):
    result = solve(text)
    assert (result.status, result.value) == ("solved", near(31))
    assert scalars(result) == near({"tables": 2, "chairs": 6})
    assert list(result.source.prices) == ["sawing", "sanding", "assembly"]
    assert result.source.prices == near({"sawing": 0, "sanding": 1.5, "assembly": 1})
    assert result.source.activities == near({"sawing": 2, "sanding": 12, "assembly": 18})


@pytest.mark.parametrize("sense", [1, -1])
def test_prices_and_reduced_costs_are_rates_of_the_optimum(sense):
    def program(limit=3.0, bound=1.0):
        objective = "2 a + 3 b + [ 2 a^2 ] / 2" if sense > 0 else "-2 a - 3 b - [ 2 a^2 ] / 2"
        head = f"{'Minimize' if sense > 0 else 'Maximize'}\n {objective}"
        return solve(f"{head}\nSubject To\n need: a + b >= {limit}\nBounds\n a >= {bound}\nEnd\n")

    base = program()
    assert base.value == near(9 * sense)
    assert base.source.prices["need"] == near((program(limit=3.5).value - program(limit=2.5).value) / 1.0)
    assert base.source.reduced_costs["a"] == near((program(bound=1.25).value - program(bound=0.75).value) / 0.5)


def test_a_fixed_file_with_spaces_in_its_names_a_range_and_a_quadratic():
    result = solve(FIXED_QPS)
    assert (result.value, scalars(result)) == (near(-9), near({"X ONE": -1, "X TWO": 3}))
    assert result.source.prices == near({"MY ROW": -1})


def test_a_negative_upper_bound_opens_the_column_below_unless_that_is_bounded():
    text = "NAME\nROWS\n N cost\nCOLUMNS\n z cost -1\nBOUNDS\n UP b z -2\nENDATA\n"
    result = solve(text)
    assert (scalars(result), "default lower bound of 'z'" in result.warnings[0]) == (near({"z": -2}), True)
    with pytest.raises(FileError, match="'z' must be at least 0 and at most -2"):
        solve(text.replace("ENDATA", " LO b z 0\nENDATA"))


def test_an_infeasible_program_is_a_result():
    result = solve("Minimize\n a\nSubject To\n low: a + b >= 3\n idle: a - b <= 9\n high: a + b <= 2\nEnd\n")
    assert result.status == "no_saddle_point"
    assert re.search("infeasible.*: low, (idle, )?high.$", result.message)


def test_a_strategic_game():
    result = solve(PENALTY_NFG)
    kicker, keeper = result.source.players
    assert (result.value, kicker.payoff, keeper.payoff) == near((0.7, 0.7, 0.3))
    assert kicker.behaviour[""] == near({"left": 0.6, "right": 0.4, "over the bar": 0})
    assert result.variables["Keeper"] == near([0.6, 0.4])
    assert 0 <= result.source.exploitability < 1e-8


def test_payoffs_may_be_listed_with_the_first_player_changing_fastest():
    result = solve('NFG 1 D "" { "a" "b" } { 3 2 } 1 -1 2 -2 3 -3 4 -4 5 -5 6 -6')
    assert result.value == near(3)
    assert result.source.players[0].behaviour[""] == near({"1": 0, "2": 0, "3": 1})


def test_an_extensive_game():
    result = solve(BLUFF_EFG)
    ann, bob = result.source.players
    assert result.value == near(1 / 3)
    assert ann.behaviour == {"high": near({"bet": 1, "give up": 0}), "low": near({"bet": 1 / 3, "give up": 2 / 3})}
    assert bob.behaviour == {"facing a bet": near({"call": 2 / 3, "fold": 1 / 3})}
    assert result.variables["Ann: low"] == near([1 / 3, 2 / 3])


def test_inner_outcomes_add_up_a_player_may_have_no_move_and_a_tree_may_be_deep():
    steps = "".join(f'c "" {i} "" {{ "on" 1 }} 1 "" {{ 1 0 }}\n' for i in range(1, 3000))
    text = f'EFG 2 R "" {{ "a" "b" }}\n{steps}p "" 1 1 "" {{ "l" "r" }} 0 t "" 2 "" {{ 1 1 }} t "" 3 "" {{ 2 0 }}'
    assert solve(text).value == pytest.approx(3001)


def random_tree(rng):
    """A game in which each player sees a private signal and then all moves, and the payoffs of its pure strategies."""
    payoffs = rng.integers(-5, 6, (2, 2, 2, 2))  # by the signals and the moves
    lines = ['EFG 2 R "" { "a" "b" }', 'c "" 1 "" { "" 1/6 "" 1/3 "" 0.125 "" 3/8 } 0']
    for s, t in np.ndindex(2, 2):
        lines.append(f'p "" 1 {s + 1} "" {{ "l" "r" }} 0')
        for a in range(2):
            lines.append(f'p "" 2 {2 * t + a + 1} "" {{ "l" "r" }} 0')
            lines += [f't "" {len(lines) + b} "" {{ {u} {1 - u} }}' for b, u in enumerate(payoffs[s, t, a])]
    chance = np.array([[1 / 6, 1 / 3], [1 / 8, 3 / 8]])

    def expected(a, b):
        return sum(chance[s, t] * payoffs[s, t, a[s], b[2 * t + a[s]]] for s, t in np.ndindex(2, 2))

    return "\n".join(lines), np.array([[expected(a, b) for b in np.ndindex(2, 2, 2, 2)] for a in np.ndindex(2, 2)])


@pytest.mark.parametrize("seed", range(3))
def test_the_sequence_form_has_the_value_of_the_strategic_form(seed):
    text, table = random_tree(np.random.default_rng(seed))
    value = 1 / linprog(np.ones(4), -(table + 6).T, -np.ones(16)).fun - 6
    assert solve(text).value == near(value)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: gzip.compress(("\n\n" + text.rstrip()).encode()),
    ],
    ids=["windows", "utf-16", "gzipped"],
)
def test_a_file_is_read_however_it_was_saved(kind, save):
    assert request_of(save(FILES[kind])).model_dump_json() == request_of(FILES[kind]).model_dump_json()


REFUSED = {
    "integer and semi-continuous columns are not solved, and the file has 'tables'": ("mps", " UP BND", " UI BND"),
    "the file has 'chairs'": ("lp", "End", "General\n chairs\nEnd"),
    'Row name "sawnig" in COLUMNS section is not defined': ("mps", "3 sawing", "3 sawnig"),
    "Illegal coefficient (3,5)": ("mps", "profit 3", "profit 3,5"),
    "does not end with ENDATA": ("mps", "ENDATA", ""),
    "line 4: the sense is MIN or MAX, not 'UP'": ("mps", "    MAX", "    UP"),
    "OBJNAME names 'other'": ("mps", "ROWS", "OBJNAME other\nROWS"),
    "line 5, column 17: a constant on the left-hand side": ("lp", "sawing: tables", "sawing: tables + 1"),
    "quadratic constraints are not supported": ("lp", "sawing: tables", "sawing: [ tables^2 ]"),
    "two rows are named 'sawing'": ("lp", "sanding", "sawing"),
    "lp_solve": ("lp", "Maximize", "max:"),
    "three players ('Kicker', 'Keeper', 'Referee')": ("nfg", '"Keeper"', '"Keeper" "Referee"'),
    "not constant-sum: the payoffs add up to 1 for 'left' against 'dive left', but to 2": ("nfg", "1, 0 }", "1, 1 }"),
    "line 5: there is no outcome 9": ("nfg", "3 4\n", "3 9\n"),
    "wanted the number of an outcome, but the file ends": ("nfg", "3 4\n", "3\n"),
    "'1/0' is not a finite number": ("nfg", "1/2,", "1/0,"),
    "not constant-sum: the payoffs add up to 0 on line 6, but to 1 on line 11": ("efg", "-2, 2", "-2, 3"),
    "line 10: information set 1 of 'Bob' has other actions": ("efg", 'p "" 2 1 0', 'p "" 2 1 "" { "call" } 0'),
    "line 10: the game has imperfect recall: information set 1 of 'Ann'": ("efg", 'p "" 2 1 0', 'p "" 1 1 0'),
    "line 3: probabilities are at least 0 and add up to 1": ("efg", '"low" 1/2', '"low" 1/3'),
    "line 12: outcome 2 had other payoffs before": ("efg", 't "" 2\n', 't "" 2 "" { 3 -3 }\n'),
    "wanted the end of the file": ("efg", 't "" 3\n', 't "" 3\nt "" 3\n'),
    "is not MPS, QPS, LP, nfg or efg": ("efg", "EFG", "1,2"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_is_refused_with_the_cause(message):
    kind, old, new = REFUSED[message]
    assert old in FILES[kind]
    with pytest.raises(FileError, match=re.escape(message)):
        request_of(FILES[kind].replace(old, new))


def test_a_file_may_not_expand_beyond_the_limit():
    with pytest.raises(FileTooLarge):
        request_of(gzip.compress((WORKSHOP_MPS + "*\n" * 1000).encode()), max_bytes=1000)


def test_names_must_fit_the_problem():
    document = request_of(WORKSHOP_MPS).model_dump()
    document["source"]["columns"].pop()
    with pytest.raises(solvers.ProblemError, match="/source/columns: has 1 names for 2"):
        solvers.check_source(solvers.parse_request(document))


def damaged(text, rng):
    words = re.findall(r"\s+|\S+", text)
    odd = ["0", "-1", "1e400", "nan", "9" * 30, '"', "{", "}", "\n", "\0", "é", "1/0", ":", "[", "RANGES", "inf", ""]
    for _ in range(rng.randint(1, 3)):
        words[rng.randrange(len(words))] = rng.choice(odd if rng.random() < 0.5 else words)
    return "".join(words[: rng.randrange(len(words))] if rng.random() < 0.1 else words)


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_refused_or_makes_a_valid_request(kind, rounds=150):
    rng, refused = random.Random(kind), 0
    for _ in range(rounds):
        try:
            request_of(damaged(FILES[kind], rng))
        except FileError:
            refused += 1
    assert 0 < refused < rounds


def test_an_unbounded_program_names_the_columns_that_run_away():
    result = solve("Maximize\n a + b\nSubject To\n row: a - c <= 1\nBounds\n b <= 1\nEnd\n")
    assert (result.status, bool(re.search("unbounded.*: a, c.$", result.message))) == ("no_saddle_point", True)
