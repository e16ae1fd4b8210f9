"""Files that other readers misread in silence. Each is read rightly, or refused with its cause."""

import datetime

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from saddled.app.files import FileError
from saddled.app.files.problems.mps import read_mps
from saddled.app.files.text import Text
from tests.usability.files import WORKSHOP_LP, WORKSHOP_MPS, ods, xlsx
from tests.usability.test_problem_files import FIXED_QPS, near, request_of, solve

WORDS = ["name", "NAME", "objsense", "OBJNAME", "rhs", "ROWS", "max", "bounds", "ENDATA", "qsection", "MARKER", "1"]


def same(one, other):
    return request_of(one).problem.model_dump_json() == request_of(other).problem.model_dump_json()


@pytest.mark.parametrize("indent", ["    ", ""])
@pytest.mark.parametrize("old", ["tables", "chairs", "sawing", "BND"])
def test_any_word_may_be_a_name_in_mps(old, indent):
    for word in WORDS:
        assert same(WORKSHOP_MPS.replace(old, word).replace("    ", indent), WORKSHOP_MPS), word


@pytest.mark.parametrize(
    "text",
    [
        WORKSHOP_MPS.replace("OBJSENSE", "  OBJSENSE"),
        WORKSHOP_MPS.replace("OBJSENSE\n    MAX", "\tobjsense max"),
        WORKSHOP_MPS.replace("OBJSENSE\n    MAX\n", "").replace("RHS\n", "OBJSENSE\nMAX\nRHS\n"),
        WORKSHOP_MPS.replace("\n", "\n  ").replace("  *", "*"),
        WORKSHOP_MPS.replace("    RHS ", "    ").replace("BND ", ""),
        WORKSHOP_MPS.replace("ROWS\n", "OBJNAME profit\nROWS\n N other\n"),
        WORKSHOP_MPS.replace("assembly 3", "assembly 0.3D1 $ hours"),
    ],
)
def test_an_mps_file_is_the_same_however_it_is_laid_out(text):
    assert same(text, WORKSHOP_MPS)


@pytest.mark.parametrize(
    ("kind", "span", "limits"), [("L", -1, [3, 4]), ("G", -1, [4, 5]), ("E", -1, [3, 4]), ("E", 1, [4, 5])]
)
def test_ranges_may_come_before_the_right_sides(kind, span, limits):
    text = f"ROWS\n N c\n {kind} r\nCOLUMNS\n z c {{}} r 1\nRANGES\n s r {span}\nRHS\n s r 4\nBOUNDS\n FR s z\nENDATA"
    assert [solve(text.format(sign)).value * sign for sign in (1, -1)] == near(limits)


def test_only_the_first_set_of_right_sides_and_of_bounds_is_read():
    text = WORKSHOP_MPS.replace("BOUNDS", "    B sawing 1\nBOUNDS").replace("ENDATA", " UP B chairs 1\nENDATA")
    assert same(text, WORKSHOP_MPS)
    assert request_of(text).source.warnings == [
        "read the RHS set 'RHS'; skipped 1 line of the set 'B'",
        "read the BOUNDS set 'BND'; skipped 1 line of the set 'B'",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WORKSHOP_MPS + "QUADOBJ\n tables tables 1\nENDATA\n", "line 21: the section QUADOBJ follows ENDATA"),
        (WORKSHOP_MPS.replace("BOUNDS", "BOUND"), "line 18: 'BOUND' is no section"),
        (WORKSHOP_MPS.replace("tables 10", "tables"), "line 19: Illegal coefficient"),
        (WORKSHOP_MPS.replace("assembly 3", "sawing 3"), "line 12: the column 'tables' has two entries"),
        (WORKSHOP_MPS.replace("assembly 3", "assembly"), "line 12: the row 'assembly' has no value"),
        (WORKSHOP_MPS.replace("ENDATA", " FR BND tables\nENDATA"), "upper bound of 'tables' is given twice"),
        (WORKSHOP_MPS.replace("ENDATA", "SOS\n S1 SOS s 1\nENDATA"), "special ordered sets"),
        (WORKSHOP_MPS.replace("COLUMNS", "COLUMNS\n m 'MARKER' 'INTORG'"), "the file has 'tables', 'chairs'"),
        (FIXED_QPS.replace("QUADOBJ", "QMATRIX"), "QMATRIX is not symmetric"),
        (FIXED_QPS.replace("QUADOBJ", "QSECTION other"), "quadratic constraints"),
        (FIXED_QPS.replace("-6.0   MY", "-6.0 MY"), "line 7: a name has a space in it"),
        (WORKSHOP_LP.replace("tables", "st"), "states 3 constraints, but 4 were read"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_program_that_cannot_be_read_whole_is_refused(text, message):
    with pytest.raises(FileError, match=message):
        request_of(text)


@pytest.mark.parametrize("seed", range(10))
def test_a_program_that_highs_wrote_comes_back_whole(seed, tmp_path):
    rng = np.random.default_rng(seed)
    matrix, cost = sp.csr_array(rng.integers(-2, 3, (7, 9)) / 4), rng.integers(1, 9, 9) / 8
    ends = np.array([(-np.inf, 2), (1, np.inf), (-3, -3), (-2, 5), (0, np.inf), (-np.inf, -1), (-np.inf, np.inf)])
    rows, columns = ends[rng.integers(6, size=7)].T.copy(), ends[rng.integers(7, size=9)].T.copy()
    highs = highspy.Highs()
    highs.silent()
    arrays = matrix.indptr[:-1], matrix.indices, matrix.data, np.zeros(9, np.int32)
    highs.passModel(9, 7, matrix.nnz, 2, (-1) ** seed, 1.5, cost, *columns, *rows, *arrays)
    highs.writeModel(str(tmp_path / "file.mps"))
    with (tmp_path / "file.mps").open("rb") as file:
        found = read_mps(Text(file))
    assert (found.maximize, found.constant) == (seed % 2 == 1, 1.5)
    np.testing.assert_equal(
        (found.matrix.toarray(), found.cost, found.lower, found.upper, found.row_lower, found.row_upper),
        (matrix.toarray(), cost, *columns, *rows),
    )


FORMULA = b'table:formula="of:=1/0"'
FAILED = [
    (xlsx, b't="e"><f>1/0</f><v>#DIV/0!</v>', "'#DIV/0!' is not a finite number"),
    (xlsx, b"><f>A1*2</f>", "never computed"),
    (xlsx, b"><f>A1*2</f><v></v>", "never computed"),
    (lambda sheets: xlsx(sheets, '<calcPr fullCalcOnLoad="1"/>'), b"><f>A1*2</f><v>0</v>", "never computed"),
    (ods, FORMULA + b">", "never computed"),
    (ods, FORMULA + b' office:value-type="float" office:value="0"><text:p>#DIV/0!</text:p>', "'#DIV/0!'"),
    (ods, FORMULA + b' office:value-type="string" calcext:value-type="error"><text:p>Err:502</text:p>', "'#ERROR!'"),
]


@pytest.mark.parametrize(("save", "cell", "cause"), FAILED)
def test_a_workbooks_error_or_uncomputed_formula_is_refused_with_its_cell(read, refusal, save, cell, cause):
    for rows, place in [
        ([[1, 2], [cell, cell], [5, 6]], "A2"),
        ([[1, 2], [3, 4], [cell, cell]], "A3"),
        ([[1, 2, cell], [3, 4, cell]], "C1"),
        ([[cell, 1], [cell, 2]], "A1"),
    ]:
        message = refusal(save({"Data": rows}))
        assert cause in message and f"(cell {place} of 'Data')" in message
    assert read(save({"Data": [["a", "b"], [1, cell], [2, 3]]}), without=("b",)).matrix.tolist() == [[1], [2]]


def test_a_computed_formula_is_its_value(read):
    rows = [[1, b"><f>A1-1</f><v>0</v>"], [b't="str"><f>""</f><v></v>'], [3, b"><f>A3*2</f><v>6</v>"]]
    assert read(xlsx({"Data": rows}, '<calcPr fullCalcOnLoad="1"/>')).matrix.tolist() == [[1, 0], [3, 6]]


OCTAVE = {
    "A": "matrix\n# rows: 2\n# columns: 2\n 1 0\n 3 4",
    "S": "sparse matrix\n# nnz: 3\n# rows: 2\n# columns: 2\n1 1 1\n2 1 3\n2 2 4",
    "box": "scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: A\n# type: scalar\n9",
    "I": "int32 matrix\n# ndims: 2\n 2 2\n  1\n  3\n  0\n  4",
    "D": "diagonal matrix\n# rows: 2\n# columns: 2\n1\n4",
    "s": "global scalar\n2.5",
    "z": "complex scalar\n(1,2)",
}


def test_octaves_variables_are_read_by_name(read, refusal):
    text = "# Created by Octave 9.2.0\n" + "".join(f"# name: {k}\n# type: {v}\n\n\n" for k, v in OCTAVE.items())
    assert "holds 5 variables ('A', 'S', 'I', 'D', 's')" in refusal(text)
    assert {read(text, part=name).id for name in "ASI"} == {read("1 0\n3 4").id}
    assert [read(text, part=name).id for name in "Ds"] == [read("1 0\n0 4").id, read("2.5").id]
    assert "'complex scalar'" in refusal(text, part="z")
    assert "declares 4 numbers, but has 2" in refusal(text.replace(" 3 4\n", ""), part="A")
    assert "outside its 2 rows" in refusal(text.replace("2 2 4", "3 2 4"), part="S")


@pytest.mark.parametrize(
    "form", ["%d.%m.%Y", "%d.%m.%y", "%m/%d/%Y", "%Y-%m-%d %H:%M", "%d-%b-%y", "%Y.%m.%d", "%H:%M"]
)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_dates_are_labels_in_any_column(read, form, place):
    dates = [datetime.datetime(2024, 1, day, day).strftime(form) for day in (2, 3)]
    rows = [["a", "b"], ["1,5", "2"], ["3", "4"]]
    lines = [";".join([*row[:place], cell, *row[place:]]) for row, cell in zip(rows, ["day", *dates], strict=True)]
    for text in (lines, lines[1:]):
        found = read("\n".join(text))
        assert (found.matrix.tolist(), found.names.row_labels) == ([[1.5, 2], [3, 4]], dates)


def test_serial_numbers_under_a_date_header_get_a_warning(read):
    text = "Date,updates\n45293,1\n45294,5\n"
    assert [each[:34] for each in read(text).warnings[1:]] == ["column 1 is headed 'Date' but hold"]
    assert read(text, without=("date",)).warnings == []


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("a,b\n1,True\n2,False\n", [[1, 1], [2, 0]]),
        ("a,b\nTRUE,5\nFALSE,6\nTRUE,7\n", [[1, 5], [0, 6], [1, 7]]),
        ("True,False\nFalse,False\n\nTrue,True\n", [[1, 0], [0, 0], [1, 1]]),
        ("actual,False,True\nFalse,5,3\nTrue,2,9\n", [[5, 3], [2, 9]]),
    ],
)
def test_true_and_false_are_numbers_but_for_the_labels_of_a_cross_table(read, text, matrix):
    assert read(text).matrix.tolist() == matrix


def test_units_and_totals_need_not_fill_every_column(read, refusal):
    text = "who,age,kg,ill\n,years,kg,\nAda,36,60,no\nBo,41,70,yes\nTotal,,130,\n"
    assert read(text).matrix.tolist() == [[36, 60], [41, 70]]
    assert read(text, columns=("ill",)).matrix.tolist() == [[-1], [1]]
    for wrong in (text.replace("130", "9"), text + "Cy,1,2,no\n"):
        assert "row 5, column 2: the cell is empty" in refusal(wrong)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,a,b\nsum,1,2\n% share,3,4\nmean,5,6\n", "row 3, column 1: '% share' may be a label or begin a comment"),
        ("id;a\n#1;1,5\nother;2\n", "row 2, column 1: '#1' may be a label"),
        ('a\n1.0\n""\n3.0\n', "row 3, column 1: the cell is empty"),
        ('a\n""\n3.0\n', "row 2, column 1: the cell is empty"),
    ],
)
def test_a_row_of_data_is_not_skipped_as_a_comment_or_as_empty(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize(
    ("above", "headers"),
    [("# a,b", ["a", "b"]), ("% fat,b", ["% fat", "b"]), ("# of rooms,b", ["# of rooms", "b"]), ("# 5,6", [])],
)
def test_a_header_may_begin_like_a_comment(read, above, headers):
    found = read(f"{above}\n1,2\n3,4\n")
    assert (found.headers, found.matrix.tolist()) == (headers, [[1, 2], [3, 4]])


def test_a_workbooks_numbers_in_text_share_one_decimal_mark(read):
    assert read(xlsx({"Data": [["18.200", "0,25"], ["1,500", 3]]})).matrix.tolist() == [[18200, 0.25], [1.5, 3]]


def test_a_markdown_table_may_align_its_columns(read):
    assert read("| a | b |\n|:--|--:|\n| 1 | 2 |\n| 3 | 4 |\n").matrix.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("objective", ["2 (x + y)", "2 (x) + y"])
def test_brackets_in_an_lp_file_are_not_taken_for_names(objective):
    with pytest.raises(FileError, match="multiply them out"):
        request_of(f"Maximize\n {objective}\nSubject To\n x + y <= 1\nEnd")


def test_truth_is_read_in_a_spreadsheets_own_language(read):
    assert read("Alter;Premium\n26;WAHR\n24;FALSCH\n").matrix.tolist() == [[26, 1], [24, 0]]
