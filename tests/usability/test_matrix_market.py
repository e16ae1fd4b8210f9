import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from saddled.app.files import MatrixTooLarge

GENERAL = "%%MatrixMarket matrix coordinate real general\n"


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize(
    ("field", "sparse"), [("real", True), ("real", False), ("integer", True), ("integer", False), ("pattern", True)]
)
def test_every_header_reads_as_scipy_reads_it(read, field, sparse, symmetry):
    rng = np.random.default_rng(0)
    matrix = rng.integers(-9, 9, (6, 6)) * (rng.random((6, 6)) < 0.4) * (0.1 if field == "real" else 1)
    matrix = {"general": matrix[:4], "symmetric": matrix + matrix.T, "skew-symmetric": matrix - matrix.T}[symmetry]
    file = io.BytesIO()
    scipy.io.mmwrite(file, sp.coo_array(matrix) if sparse else matrix, field=field, symmetry=symmetry)

    found = read(file.getvalue())

    assert sp.issparse(found.matrix) == sparse
    np.testing.assert_array_equal(dense(found.matrix), dense(scipy.io.mmread(io.BytesIO(file.getvalue()))))
    assert found.warnings == []


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(f"{GENERAL}2 2 2\n1 2 1.5\n2 1 -30".encode()),
        f"{GENERAL}% café\n\n2 2 2\n\n 1\t2  1.5 % one\n% more\n2 1 -3.0D+1\n\n".replace("\n", "\r\n").encode("utf-16"),
        "\n%MatrixMarket MATRIX Coordinate Double General\n2 2 3\n1 2 1.5\n2 1 -30\n2 2 0\n",
    ],
)
def test_untidy_files_are_the_same_matrix(read, content):
    assert read(content).id == read("0,1.5\n-30,0").id


def test_oddities_are_kept_and_named(read):
    repeated = read(f"{GENERAL}1 2 2\n1 1 1\n1 1 2\n")
    assert repeated.matrix.toarray().tolist() == [[3, 0]]
    assert "added up" in repeated.warnings[0]
    skew = read(GENERAL.replace("general", "skew-symmetric") + "2 2 2\n1 2 1\n2 2 5\n")
    assert skew.matrix.toarray().tolist() == [[0, 1], [-1, 5]]
    assert "diagonal is not zero" in skew.warnings[0]
    assert read(f"{GENERAL}2 3 0\n").nnz == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GENERAL.replace("real", "complex") + "1 1 1\n1 1 1 0\n", "line 1: the matrix is complex"),
        (GENERAL.replace("general", "upper"), "line 1: the banner has 'upper'"),
        (GENERAL, "line 2: expected the numbers of rows, columns and entries"),
        (f"{GENERAL}2 2 2\n1 1 1\n", "the file has 1 entries, but its header declares 2"),
        (f"{GENERAL}2 2 1\n1 1 1\n2 2 1\n", "more than the 1 entries"),
        (f"{GENERAL}2 2 1\n0 1 1\n", "line 3, field 1: '0' is not a row from 1 to 2"),
        (f"{GENERAL}2 2 1\n1 1.5 1\n", "line 3, field 2: '1.5' is not a column from 1 to 2"),
        (f"{GENERAL}2 2 2\n1 1\n1 2 2 2\n", "line 3 has 2 fields, but an entry has 3"),
        (f"{GENERAL}2 2 1\n1 1 1,500\n", "line 3, field 3: '1,500' has a comma"),
        (f"{GENERAL}2 2 1\n1 1 nan\n", "line 3, field 3: 'nan' is not a finite number"),
        (f"{GENERAL}300 300 20000\n" + "100 100 1\n" * 19999 + "1 1 x\n", "line 20002, field 3"),
        (GENERAL.replace("general", "symmetric") + "2 3 0\n", "must be square"),
        (GENERAL.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "row 2, column 1 is listed together"),
        (GENERAL.replace("coordinate", "array") + "2 2\n1 2\n3 4\n", "line 3 has 2 fields, but an entry has 1"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_slip_is_refused_with_its_line(refusal, text, message):
    assert message in refusal(text)


@pytest.mark.parametrize(
    "text",
    [
        f"{GENERAL}2000000000 2 1\n1 1 1\n",
        f"{GENERAL}2 99999999999 1\n1 1 1\n",
        f"{GENERAL}2 2 99999999999\n1 1 1\n",
        GENERAL.replace("coordinate", "array") + "100000 100000\n1\n",
    ],
)
def test_a_declared_size_is_judged_before_it_is_allocated(read, text):
    with pytest.raises(MatrixTooLarge):
        read(text)
