"""LIBSVM, workbooks and MATLAB files, and columns picked by their headers."""

import io
import random

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from saddled.app.files import FileError, FileTooLarge, table
from tests.usability.files import ods, xlsx

SAMPLES = "# three samples\n+1 1:0.5 3:-2\n-1\n-1 qid:7 3:1e-3 2:4 # out of order\n"
FEATURES = [[0.5, 0, -2], [0, 0, 0], [0, 4, 0.001]]
PEOPLE = "name;age;town;weight;ill\nAda;36;Leeds;61,5;1\nBo;41;York;(2);-1\n"


def matlab(compressed=False, **variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, do_compression=compressed)
    return file.getvalue()


def test_libsvm_gives_features_and_labels(read):
    found = read(SAMPLES)
    assert found.matrix.toarray().tolist() == FEATURES
    assert found.labels.matrix.tolist() == read(SAMPLES, columns=("labels",)).matrix.tolist() == [[1], [-1], [-1]]
    assert found.id == read("0.5 0 -2\n0 0 0\n0 4 0.001").id


def test_libsvm_indices_may_count_from_0(read):
    found = read("1 0:2 1:3\n")
    assert (found.matrix.toarray().tolist(), "counted from 0" in found.warnings[0]) == ([[2, 3]], True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2:1 2:3", "line 2: feature 2 is given twice"),
        ("1 2:0,5", "'2:0,5' has a comma"),
        ("1 2 3", "'2' is not of the form index:value"),
        ("1 2:nan", "'nan' is not a finite number"),
        ("1,2 3:1", "several labels"),
        ("1 9999999999:1", "at most 2,147,483,647"),
    ],
)
def test_a_bad_libsvm_line_is_named(refusal, line, message):
    assert message in refusal(f"1 1:1\n{line}\n")


@pytest.mark.parametrize("save", [xlsx, ods])
def test_a_sheet_is_read_as_a_table(read, refusal, save):
    payoffs = [["Payoffs"], [], [None, "heads", 'the "other"'], ["heads", 1.234, 3500], ["tails", 1e-9, "(2,0)"]]
    book = save({"Notes": [["none"]], "Game": payoffs, "Holed": [[1, 2], [None, 4]]})
    found = read(book)
    assert (found.matrix.tolist(), found.headers) == ([[1.234, 3500], [1e-9, -2]], ["heads", 'the "other"'])
    assert "read the sheet 'Game'" in found.warnings[0]
    assert read(book, part="game", columns=("heads",)).matrix.tolist() == [[1.234], [1e-9]]
    assert "row 2, column 1: the cell is empty" in refusal(book, part="Holed")
    assert "did you mean 'Game'?" in refusal(book, part="Gmae")
    assert "needs more than the limit" in refusal(save({"Large": [[1] * 20] * 50}), max_bytes=10_000)


@pytest.mark.parametrize("kind", [np.array, np.float32, sp.csc_array, lambda rows: np.array(rows, dtype=np.int8)])
def test_a_matlab_file(read, kind):
    files = [matlab(compressed, note="text", A=kind([[1, 0, 2], [0, -3, 0]])) for compressed in (False, True)]
    assert {read(file).id for file in files} == {read("1 0 2\n0 -3 0").id}


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
def test_no_wrong_byte_of_a_matlab_file_crashes_the_reader(read, kind):
    file, refused = matlab(A=kind(np.eye(2)), b="text"), 0
    for at in range(128, len(file)):
        try:
            read(file[:at] + bytes([file[at] ^ 0x48]) + file[at + 1 :])
        except FileError:
            refused += 1
    assert refused > 20


def test_one_of_several_variables_is_chosen_by_name(read, refusal):
    file = matlab(A=np.eye(2), b=[[1.0], [2.0]], z=[[1j]], cube=np.zeros((2, 2, 2)))
    assert "holds 4 variables ('A', 'b', 'z', 'cube')" in refusal(file)
    assert read(file, part="b").matrix.tolist() == [[1], [2]]
    assert "complex" in refusal(file, part="z")
    assert "3 axes" in refusal(file, part="cube")
    assert "damaged" in refusal(file[:200], part="A")
    assert "-v7" in refusal(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(600))


@pytest.mark.parametrize("text", ["1,(2)\n3.5-,(4.5)", "1;(2)\n3,5-;( 4,5 )", "1 2-\n(3.5) 4.5-"])
def test_negatives_as_ledgers_write_them(read, text):
    assert read(text).matrix.tolist() == [[1, -2], [-3.5, -4.5]]


@pytest.mark.parametrize("cell", ["(-2)", "-2-", "(2", "(2)-", "2--"])
def test_a_doubled_or_broken_sign_is_refused(refusal, cell):
    assert "row 2, column 2" in refusal(f"1,2\n3,{cell}\n5,6")


def test_one_table_gives_features_and_target(read, refusal):
    features = read(PEOPLE, without=("ill", "Town"))
    assert (features.matrix.tolist(), features.headers) == ([[36, 61.5], [41, -2]], ["age", "weight"])
    assert read(PEOPLE, columns=("ill", "age")).matrix.tolist() == [[1, 36], [-1, 41]]
    assert read(PEOPLE, columns=("town",)).matrix.tolist() == [[-1], [1]]
    assert "did you mean 'weight'?" in refusal(PEOPLE, columns=("wieght",))
    assert "no row with a header" in refusal("1,2\n3,4", columns=("a",))
    assert "2 columns named 'a'" in refusal("a,a\n1,2", columns=("a",))


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\n0,1,2\n1,3,4",
        '"a" "b"\n"1" 1 2\n"2" 3 4',
        "Survey\n\nwho,a,b\nx,1,2\ny,3,4\nTotal,4,6",
        "a,b,note\nkg,m,\n1,2,x\n3,4,y",
        "a,b,\n1,2,\n3,4,",
    ],
    ids=["pandas", "R", "title and totals", "units", "trailing comma"],
)
def test_a_header_is_found_above_its_column(read, text):
    assert read(text, columns=("b",)).matrix.tolist() == [[2], [4]]


def test_an_oversized_table_is_refused_before_its_numbers_are_read(read, monkeypatch):
    text = "1,2\n# 1,2\n\n" * 1000
    assert read(text, max_bytes=16_000).nnz == 2000
    monkeypatch.delattr(table, "_values")
    with pytest.raises(FileTooLarge):
        read(text, max_bytes=12_000)


def test_a_damaged_libsvm_file_is_refused_or_read(read):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        text = list(SAMPLES)
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", ":", " ", "\n", "-", "9" * 12, "e", "é", "\0", "#", "0"])
        try:
            read("".join(text))
        except FileError:
            refused += 1
    assert 0 < refused < 300
