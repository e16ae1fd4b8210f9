import bz2
import gzip
import hashlib
import io
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.app.files import MatrixFileError, MatrixTooLarge, read_matrix

MATRIX = np.array([[1.0, 0, 3], [0, 5, 0]])
CSR = {"format": b"csr", "shape": [2, 3], "indptr": [0, 2, 3], "indices": [0, 2, 1], "data": [1.0, 3, 5]}


def saved(save, *args, **kwargs):
    file = io.BytesIO()
    save(file, *args, **kwargs)
    return file.getvalue()


def zipped(file, members):
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def header_only(shape):
    return saved(np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape})


SAME_MATRIX = {
    **{dtype: saved(np.save, MATRIX.astype(dtype)) for dtype in ("<f8", ">f8", "f4", "f2", "i8", "u1")},
    **{form: saved(sp.save_npz, sp.csr_array(MATRIX).asformat(form)) for form in ("csr", "csc", "coo", "bsr", "dia")},
    "by columns": saved(np.save, np.asfortranarray(MATRIX)),
    "negative zeros": saved(np.save, np.where(MATRIX == 0, -0.0, MATRIX)),
    "savez": saved(np.savez_compressed, payoffs=MATRIX),
    "spmatrix": saved(sp.save_npz, sp.csr_matrix(MATRIX.astype(int)), compressed=False),
    "unsorted, repeated and zero entries": saved(
        np.savez, **CSR | {"indptr": [0, 3, 5], "indices": [2, 0, 2, 1, 0], "data": [1.0, 1, 2, 5, 0]}
    ),
    "gzipped npy": gzip.compress(saved(np.save, MATRIX)),
    "twice gzipped npz": gzip.compress(gzip.compress(saved(np.savez, **CSR))),
    "text": b"1 -0.0 3\n0 5 0",
}


@pytest.mark.parametrize("name", SAME_MATRIX)
def test_equal_matrices_share_the_id_that_was_released(read, name):
    found = read(SAME_MATRIX[name])
    parts = hashlib.sha256(struct.pack("<3q", 0, 2, 4)).digest() + hashlib.sha256(struct.pack("<3d", 1, 3, 5)).digest()
    assert found.id == hashlib.sha256(struct.pack("<2q", 2, 3) + parts).hexdigest()
    assert (found.nnz, found.matrix.dtype, found.warnings) == (3, np.float64, [])
    if sp.issparse(found.matrix):
        assert isinstance(found.matrix, sp.csr_array)
        assert (found.matrix.indices.tolist(), found.matrix.data.tolist()) == ([0, 2, 1], [1, 3, 5])
    else:
        assert found.matrix.flags.c_contiguous
        assert found.matrix.tobytes() == MATRIX.tobytes()


def test_shape_places_and_values_all_change_the_id(read):
    texts = ["1 0 0 2", "1 0\n0 2", "1 0 2 0", "2 0 0 1", "1 0 0 2 0", "1 0 0 2.0000000000000004"]
    assert len({read(text).id for text in texts}) == len(texts)


@pytest.mark.parametrize("shape", [(700, 900), (2, 300_000)])
def test_matrices_of_many_blocks_agree_across_formats(read, shape):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape) * (rng.random(shape) < 0.6)
    by_columns = read(saved(np.save, np.asfortranarray(matrix)))
    np.testing.assert_array_equal(by_columns.matrix, matrix)
    sparse = saved(sp.save_npz, sp.csr_array(matrix), compressed=False)
    assert by_columns.id == read(saved(np.save, matrix)).id == read(sparse).id


def test_small_integers_do_not_overflow_when_they_add_up(read):
    coo = {"format": b"coo", "shape": [1, 1], "row": [0, 0], "col": [0, 0], "data": np.array([100, 100], np.int8)}
    assert read(saved(np.savez, **coo)).matrix.toarray().tolist() == [[200]]


def test_a_vector_is_a_column(read):
    found = read(saved(np.save, np.arange(3)))
    assert found.matrix.tolist() == [[0], [1], [2]]
    assert "read as a column" in found.warnings[0]


REFUSED = {
    "the file is empty": b"",
    "has 3 axes": saved(np.save, np.ones((2, 2, 2))),
    "at least one row": saved(np.save, np.ones((0, 2))),
    "must hold real numbers": saved(np.save, MATRIX + 1j),
    "row 2, column 1 (counting from 1) is nan": saved(np.save, np.array([[1, 2], [np.nan, 4]])),
    "row 2, column 2 (counting from 1) is inf": saved(np.savez, **CSR | {"data": [1, 3, np.inf]}),
    "cut short: it declares 2 by 3": saved(np.save, MATRIX)[:-8],
    "header is damaged": saved(np.save, MATRIX)[:30],
    "holds 2 arrays ('a', 'b')": saved(np.savez, a=MATRIX, b=MATRIX),
    "not a valid sparse matrix": saved(np.savez, **CSR | {"indices": [0, 2, 99]}),
    "indptr must": saved(np.savez, **CSR | {"indptr": [0, 3, 0]}),
    "must hold integers": saved(np.savez, **CSR | {"indices": [0, 1.5, 1]}),
    "'data.npy' in the .npz is cut short": saved(
        zipped, dict.fromkeys(["data.npy", "format.npy", "shape.npy"], header_only((10**12,)))
    ),
    ".npz is damaged": saved(np.savez, **CSR)[:-30],
    "gzip data is damaged": gzip.compress(b"1,2\n" * 99)[:-9],
    "spreadsheet workbook": saved(zipped, {"[Content_Types].xml": ""}),
    "other than gzip": bz2.compress(b"1,2"),
    "multipart form": b'--abc\r\nContent-Disposition: form-data; name="file"\r\n\r\n1,2\r\n--abc--',
    "is not .npy, .npz": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_the_cause(refusal, message):
    assert message in refusal(REFUSED[message])


def test_nothing_is_unpickled(refusal, tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    objects = np.array([[Touch()]])
    for content in (saved(np.save, objects), saved(np.savez, **CSR | {"data": objects}), pickle.dumps(Touch())):
        assert "pickle" in refusal(content)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b" " * 2_000_000),
        saved(np.savez_compressed, np.zeros((500, 500))),
        saved(np.save, np.zeros((500, 500), np.int8)),
        header_only((10**6, 10**6)),
        saved(sp.save_npz, sp.coo_array((10**9, 2))),
    ],
    ids=["gzip", "npz", "narrow type", "declared shape", "declared rows"],
)
def test_expansion_is_bounded(read, content):
    with pytest.raises(MatrixTooLarge, match="limit of 1,000,000 bytes"):
        read(content, max_bytes=10**6)


@pytest.mark.parametrize("name", ["<f8", "csr", "coo", "bsr", "dia", "spmatrix", "gzipped npy"])
def test_a_damaged_file_is_read_or_refused(read, name):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        content = bytearray(SAME_MATRIX[name])
        content[rng.integers(len(content))] = rng.integers(256)
        try:
            read(bytes(content))
        except MatrixFileError:
            refused += 1
    assert refused > 10


@pytest.mark.parametrize("save", [np.save, lambda file, matrix: np.savetxt(file, matrix, "%d")], ids=["npy", "text"])
def test_reading_holds_no_second_copy_of_the_matrix(tmp_path, save):
    matrix = np.eye(1200)
    (tmp_path / "matrix").write_bytes(saved(save, matrix))
    tracemalloc.start()
    try:
        read_matrix(tmp_path / "matrix", max_bytes=2**30)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert matrix.nbytes < peak < 1.7 * matrix.nbytes
