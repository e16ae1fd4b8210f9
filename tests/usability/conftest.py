import pytest

from saddled.app.files import MatrixFileError, TableSelection, read_matrix


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file without an extension."""

    def read(content, max_bytes=2**26, **selection):
        path = tmp_path / "matrix"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(path, max_bytes=max_bytes, selection=TableSelection(**selection))

    return read


@pytest.fixture
def refusal(read):
    """The message that a file is refused with."""

    def refusal(content, **limit):
        with pytest.raises(MatrixFileError) as caught:
            read(content, **limit)
        return str(caught.value)

    return refusal
