import codecs
import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from saddled.app.files import MatrixFileError, MatrixTooLarge

MATRIX = [[1.5, -2, 3000.25], [4, 0.125, 6]]
CLEAN = "1.5,-2,3000.25\n4,0.125,6\n"
LABELLED = "name,café,b,c\nrock,1.5,-2,3000.25\npapér,4,0.125,6\n"
quick = settings(derandomize=True, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck))

SAME_TABLE = {
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": LABELLED.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + LABELLED.encode("utf-16-be"),
    "utf-16 unmarked": LABELLED.encode("utf-16-le"),
    "utf-32": LABELLED.encode("utf-32"),
    "windows-1252": LABELLED.encode("cp1252"),
    "windows-1251": ";а;б;в\nраз;1,5;-2;3\xa0000,25\nдва;4;0,125;6".encode("cp1251"),
    "shift-jis": "表,あ,い,う\nソ,1.5,-2,3000.25\nポ,4,0.125,6".encode("shift_jis"),
    "gzip": gzip.compress(LABELLED.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  1.5   -2      3000.25\n  4     0.125 \t 6  \n",
    "comma and space": CLEAN.replace(",", ", "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "1,5;-2;3000,25\n4;0,125;6\n",
    "decimal commas and tabs": "1,5\t-2\t3000,25\n4\t0,125\t6\n",
    "decimal commas and spaces": "1,5 -2 3000,25\n4 0,125 6\n",
    "quoted decimal commas": '"1,5",-2,"3000,25"\n4,"0,125",6\n',
    "thousands points": "1,5;-2;3.000,25\n4;0,125;6\n",
    "thousands commas": '1.5,-2,"3,000.25"\n4,0.125,6\n',
    "thousands apostrophes": "1.5;-2;3’000.25\n4;0.125;6\n",
    "spellings": "+1.5,−2.,3.00025D+3\n４,.125,6e0\n",
    "declared delimiter": "sep=;\n1,5;-2;3000,25\n4;0,125;6\n",
    "closing delimiters": "1.5,-2,3000.25,\n4,0.125,6,\n",
    "margin": ",,,\n,1.5,-2,3000.25\n,4,0.125,6\n",
    "title": "Payoffs, March 2024\n\n" + LABELLED,
    "padded title": "Payoffs,,\n,,\n" + CLEAN,
    "title with a year": "Payoffs in 2024\n" + CLEAN.replace(",", " "),
    "title that opens with a year": "2024 payoffs\n" + CLEAN.replace(",", " "),
    "metadata": "Rows,2\nExported,2024-03-01\n" + LABELLED,
    "header over two lines": '"cost\nin €",b,c\n' + CLEAN,
    "years as header": ",2022,2023,2024\nrock,1.5,-2,3000.25\npaper,4,0.125,6\n",
    "years as header, with a corner": "Payoffs\nname,2022,2023,2024\nrock,1.5,-2,3000.25\npaper,4,0.125,6\n",
    "labels padded with NULs": LABELLED.replace("rock", "rock\0\0") + "\0\0",
    "pandas without index": "0,1,2\n1.5,-2.0,3000.25\n4.0,0.125,6.0\n",
    "dates as labels": "2024-01-01,1.5,-2,3000.25\n2024-01-02,4,0.125,6\n",
    "labels of several words": "New York 1.5 -2 3000.25\nRome 4 0.125 6\n",
    "numbered labels": "Row 1 1.5 -2 3000.25\nRow 2 4 0.125 6\n",
    "labels with commas": '"Doe, J",1.5,-2,3000.25\n"Roe, R",4,0.125,6\n',
    "labels on the right": "a,b,c,kind\n1.5,-2,3000.25,rock\n4,0.125,6,paper\n",
    "pandas": ",0,1,2\n0,1.5,-2.0,3000.25\n1,4.0,0.125,6.0\n",
    "pandas with names": ",a,b,c\n17,1.5,-2.0,3000.25\n4,4.0,0.125,6.0\n",
    "R write.csv": '"","V1","V2","V3"\n"1",1.5,-2,3000.25\n"2",4,0.125,6\n',
    "R write.table": '"V1" "V2" "V3"\n"1" 1.5 -2 3000.25\n"2" 4 0.125 6\n',
    "numbered rows": "#,a,b,c\n1,1.5,-2,3000.25\n2,4,0.125,6\n",
    "markdown": "```\n| a | b | c |\n|---|---|---:|\n| 1.5 | -2 | 3000.25 |\n| 4 | 0.125 | 6 |\n```\n",
    "comments": "# a, b\n% c\n1.5,-2,3000.25 # first\n## d\n// e\n4,0.125,6\n",
    "empty rows": "\n1.5,-2,3000.25\n \n,,\n4,0.125,6\n\n",
    "closing note": LABELLED + "\nSource: own figures,,,\n",
    "totals": LABELLED + "Total,5.5,-1.875,3006.25\n",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_a_table_as_people_save_it_is_the_clean_matrix(read, name):
    found = read(SAME_TABLE[name])
    assert found.matrix.tolist() == MATRIX
    assert found.id == read(CLEAN).id


def test_warnings_say_what_was_skipped(read):
    assert read(CLEAN).warnings == []
    assert read("Payoffs\n# by hand\n" + LABELLED + "\nSource: none\n").warnings == [
        "skipped row 1 as a title or header: 'Payoffs'",
        "skipped row 3 as a header: 'name,café,b,c'",
        "skipped column 1 as row labels: 'rock', …",
        "skipped 1 comment (row 2)",
        "skipped 1 empty row (row 6)",
        "skipped 1 closing note (row 7)",
    ]


@pytest.mark.parametrize(
    ("text", "matrix", "warning"),
    [
        ("0,1\n2.5,3\n", [[0, 1], [2.5, 3]], "row 1 counts like column numbers"),
        ("t,a\n1,5\n2,6\n3,7\n", [[1, 5], [2, 6], [3, 7]], "column 1 counts like row numbers"),
        ("1,234;2\n3;4\n", [[1.234, 2], [3, 4]], "row 1, column 1: '1,234' was read with a decimal comma"),
        ("1.234\t2\n3\t4\n", [[1.234, 2], [3, 4]], "row 1, column 1: '1.234' was read with a decimal point"),
        ("2023,2024\n5,6\n", [[2023, 2024], [5, 6]], "row 1 counts like column numbers or years"),
        ("move,1,2,3\na,4,5,6\n", [[1, 2, 3], [4, 5, 6]], "row 1 counts like column numbers"),
        ("a,1,2\ntotal,5,6\n", [[1, 2], [5, 6]], "row 2 is labelled as a total"),
    ],
)
def test_a_doubtful_reading_is_named(read, text, matrix, warning):
    found = read(text)
    assert found.matrix.tolist() == matrix
    assert any(warning in line for line in found.warnings)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("7", [[7]]),
        ("1,2,3", [[1, 2, 3]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("100,200\n300,400", [[100, 200], [300, 400]]),
        ("1 200 300\n4 500 600", [[1, 200, 300], [4, 500, 600]]),
        ("1.234\t2.345", [[1.234, 2.345]]),
        ("value\n1.5\n2", [[1.5], [2]]),
        ("sep=;\n1,5\n2,05", [[1.5], [2.05]]),
        ("1.234;2\n" * 300 + "0,5;1", [[1234, 2]] * 300 + [[0.5, 1]]),
        ("1.234;2\n" * 300 + "1000.125;1", [[1.234, 2]] * 300 + [[1000.125, 1]]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_small_and_late_deciding_tables(read, text, matrix):
    assert read(text).matrix.tolist() == matrix


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n", "row 2, column 2: the cell is empty"),
        (",2,3\n4,5,6\n", "row 1, column 1: the cell is empty"),
        (",1,2\n1,5,6\n", "row 1, column 1: the cell is empty"),
        ("1,2,\n4,5,6\n", "row 1, column 3: the cell is empty"),
        ("1\t\t3\n4\t5\t6\n", "row 1, column 2: the cell is empty"),
        ("1\t\t3\n4\t\t6\n", "row 1, column 2: the cell is empty"),
        ("1\t2\t3\n\t5\t6\n", "row 2, column 1: the cell is empty"),
        ("a,b,c\n1,2,\n4,5,\n", "row 2, column 3: the cell is empty"),
        ("a,1,2\nb,3,4\nc,,\n", "row 3, column 2: the cell is empty"),
        (",a,b\nx,,\ny,3,4\n", "row 2, column 2: the cell is empty"),
        (",1\n" * 200 + "2,3\n", "row 1, column 1: the cell is empty"),
        ("# c\n\n1,2,3\n4,5\n", "row 4, column 3: the row has 2 cells, but row 3 has 3"),
        ("1 2\n3 4 5\n", "row 2, column 3: the row has 3 cells, but row 1 has 2"),
        ("1,2\n3\n4\n5\n", "row 2, column 2: the row has 1 cell"),
        ("a,1\nb,2,3\nc,4,5\n", "row 2, column 3: the row has 3 cells"),
        ("1,2,x\n4,5,6\n", "row 1, column 3: 'x' is not a number"),
        ("x,2,3\n4,5,6\n", "row 1, column 1: 'x' is not a number"),
        ("a\tb\nabout 1.25\t2\n3\t4\n", "row 2, column 1: 'about 1.25' is not a number"),
        ("a,1,2\nb,x,y\nc,3,4\n", "row 2, column 2: 'x' is not a number"),
        ("n,a,b\nx\n,1,2\ny,3,4\n", "row 2, column 2: the row has 1 cell"),
        ("1,2\nx,y\n3,4\n", "row 2, column 1: 'x' is not a number"),
        ("1,2\n\nsecond table\n3,4\n", "row 3 is text amid the numbers"),
        ("NaN,NaN\n1,2\n", "row 1, column 1: 'NaN' is not a finite number"),
        ("NA,1\nNA,2\n", "row 1, column 1: 'NA' is not a finite number"),
        ("1,2\n#DIV/0!,4\n", "row 2, column 1: '#DIV/0!' is not a finite number"),
        ("1 2\n3 #N/A\n", "row 2, column 2: '#N/A' is not a finite number"),
        ("1,2\n#####,4\n", "row 2, column 1: '#####' is not a finite number"),
        ("5%,1\n6%,2\n", "row 1, column 1: '5%' is not a plain number"),
        ("1,1_000\n", "row 1, column 2: '1_000' is not a number"),
        ("1,10²\n", "row 1, column 2: '10²' is not a number"),
        ("1,1e999\n", "row 1, column 2: '1e999' is too large"),
        ("1,2\n3,\x1b[2J\n", r"row 2, column 2: '\x1b[2J' is not a number"),
        ('1,"2,500"\n3,4\n', "row 1, column 2: '2,500' is ambiguous: it may be 2500 or 2.5"),
        ("1\t2\n3\t1,234\n", "row 2, column 2: '1,234' is ambiguous"),
        ("1;2\n3;1.234\n", "row 2, column 2: '1.234' is ambiguous"),
        ("1\t3.000\n4\t6\n", "row 1, column 2: '3.000' is ambiguous"),
        ("1;6\n4;12,500\n", "row 2, column 2: '12,500' is ambiguous"),
        ("1,2\x003\n4,5\n", r"row 1, column 2: '2\x003' is not a number"),
        ("[[1, 2],\n [3, 4]]", "JSON or a printed array"),
        ("1,5\n2,05\n", "row 2, column 1: '2,05' is ambiguous"),
        ("1,5;2\n3;4.5\n", "row 2, column 2: '4.5' does not fit the decimal comma"),
        ('1,"2\n3,4\n', "row 1 opens a quote that is never closed"),
        ("a,b\n", "found no row of numbers"),
        ("# nothing\n\n", "only empty rows and comments"),
    ],
    ids=lambda value: value[:24],
)
def test_a_slip_is_refused_with_its_place(refusal, text, message):
    assert message in refusal(text)


def test_a_table_cannot_outgrow_the_limit(read):
    with pytest.raises(MatrixTooLarge):
        read("1,2\n" * 100, max_bytes=1000)


@quick
@given(
    matrix=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2),
        elements=st.floats(allow_infinity=False, allow_nan=False),
    ),
    style=st.sampled_from([(",", "."), (", ", "."), ("\t", "."), (" ", "."), (";", "."), (";", ","), ("\t", ",")]),
    header=st.booleans(),
    labels=st.booleans(),
)
def test_every_float_comes_back_exactly(read, matrix, style, header, labels):
    delimiter, mark = style
    rows = [[f"{value:.17e}".replace(".", mark) for value in row] for row in matrix]
    rows = [["col"] * matrix.shape[1]] * header + rows
    text = "\n".join(delimiter.join(["name"] * labels + row) for row in rows)
    np.testing.assert_array_equal(read(text).matrix, matrix)


@quick
@given(st.lists(st.sampled_from([*'012,,;. \t\n\n"#-ea', "000", "NA", "sep=;", "\xa0", "Total"]), max_size=25))
def test_any_text_is_read_or_refused(read, pieces):
    try:
        matrix = read("".join(pieces)).matrix
    except MatrixFileError:
        return
    assert matrix.ndim == 2
    assert matrix.size
    assert np.isfinite(matrix).all()
