"""gzip, known by its content."""

import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from saddled.app.files.errors import FileError, check_size

GZIP_MAGIC = b"\x1f\x8b"
GZIP_LAYERS = 2  # a .gz file may be compressed once more in transit


@contextmanager
def unpacked(file: IO[bytes], max_bytes: int) -> Iterator[IO[bytes]]:
    """The file's content from its start: the file itself, or a temporary one if it is gzipped."""
    with ExitStack() as temporaries:
        for _ in range(GZIP_LAYERS):
            if head_of(file).startswith(GZIP_MAGIC):
                file = _gunzip(file, temporaries.enter_context(tempfile.TemporaryFile()), max_bytes)
        head = head_of(file)
        if not head:
            raise FileError("the file is empty")
        if head.startswith(GZIP_MAGIC):
            raise FileError("the file is gzipped several times over; unpack it first")
        if re.match(rb"--\S+\r\ncontent-disposition:", head, re.IGNORECASE):
            raise FileError("this is a multipart form; send the file itself as the body, as curl --data-binary does")
        if re.match(rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", head):
            raise FileError("the file is compressed with something other than gzip; unpack it first")
        yield file


def head_of(file: IO[bytes]) -> bytes:
    """Enough of the first bytes to tell a format by. It leaves the file at its start."""
    file.seek(0)
    head = file.read(512)
    file.seek(0)
    return head


def _gunzip(source: IO[bytes], target: IO[bytes], max_bytes: int) -> IO[bytes]:
    try:
        with gzip.GzipFile(fileobj=source, mode="rb") as stream:
            while block := stream.read(2**20):
                check_size("the unpacked file", target.tell() + len(block), max_bytes)
                target.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"the gzip data is damaged or cut short ({error})") from None
    return target
