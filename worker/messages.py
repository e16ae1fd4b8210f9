"""What a pool process and its keeper tell each other, and the private socket that carries it.

No message grows with the job, so none can keep the keeper from renewing leases.
"""

import os
import socket
import struct
from dataclasses import dataclass
from multiprocessing.connection import Connection

from saddled.worker.store.leases import Claim, Ending


@dataclass(frozen=True)
class Claimed:
    claim: Claim


@dataclass(frozen=True)
class Solving:
    """The arrays are in memory, and the time limit runs from `since` on the monotonic clock."""

    since: float
    time_limit: float


@dataclass(frozen=True)
class Advanced:
    """The latest progress and the new points of the trace, as JSON texts."""

    latest: str
    points: list[str]


@dataclass(frozen=True)
class Storing:
    """The solver has returned, and its outcome is on the way to the store."""


@dataclass(frozen=True)
class Ended:
    ending: Ending


@dataclass(frozen=True)
class Woken:
    """Celery delivered a wake-up."""


@dataclass(frozen=True)
class Stop:
    """The one message that goes to a pool process. It names the claim, so it cannot hit the next job."""

    holder: str


Message = Claimed | Solving | Advanced | Storing | Ended | Woken
Line = Connection  # carries pickles, between processes of one worker only

_PID = struct.Struct("i")


def call_keeper(door: socket.socket) -> Line:
    """Open a line from a new pool process, by passing one end of a socket pair through the inherited `door`."""
    ours, theirs = socket.socketpair()
    with theirs:
        socket.send_fds(door, [_PID.pack(os.getpid())], [theirs.fileno()])
    return Connection(ours.detach())


def answer_door(door: socket.socket) -> tuple[int, Line]:
    """The id of a new pool process, and the line to it."""
    data, (descriptor,), _, _ = socket.recv_fds(door, _PID.size, 1)
    line = socket.socket(fileno=descriptor)
    # A process that freezes in the middle of a message must not freeze its keeper.
    line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 5, 0))
    return _PID.unpack(data)[0], Connection(line.detach())
