"""Small requests that ask for much, for the tests and the fault run. Each must be paid for by its sender alone."""

import gzip
import io
import socket
import zipfile
from functools import cache
from urllib.parse import urlsplit

import numpy as np

LONG_POINTER = "/a" * 100_000


def slow_to_set_up(blocks=1_000_000):
    """Some 300 bytes. Building its domain, or projecting onto it, takes far longer than its time limit."""
    domain = {"type": "product", "blocks": [{"dim": 2, "repeat": blocks, "domain": {"type": "l1_ball", "radius": 1}}]}
    return {"problem": {"x": {"dim": 2 * blocks, "domain": domain}, "y": {"dim": 1}}, "options": {"time_limit": 0.1}}


def slow_to_check(terms=3000):
    """Its datum `c` can be swept."""
    objective = " + ".join(f"abs(w[0] - {index} * c)" for index in range(terms))
    return {"model": {"minimize": {"w": {"shape": [2]}}, "data": {"c": 1}, "objective": objective}}


@cache
def gzipped(item, count):
    """A list of so many items, in about a thousandth of its size."""
    member = gzip.compress((item + b",") * 100_000)
    return gzip.compress(b'{"problem": {"f": [') + member * (count // 100_000) + gzip.compress(item + b"]}}")


@cache
def packed_ones(rows, columns=1000):
    """An .npz file of about a byte for each thousand entries, which take eight each in the store."""
    file, member = io.BytesIO(), io.BytesIO()
    np.save(member, np.ones((rows, columns), np.int8))
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", member.getvalue())
    return file.getvalue()


def unanswered_post(url, key, path, body, length=None):
    """The connection that has sent this request. Closing it is how a client goes away."""
    address = urlsplit(url)
    connection = socket.create_connection((address.hostname, address.port))
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n"
    connection.sendall(f"{head}Content-Length: {length or len(body)}\r\n\r\n".encode() + body)
    return connection
