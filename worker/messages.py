"""What a solving process and its keeper tell each other, and the private socket that carries it.

No message grows with the job, so none can keep the keeper from renewing leases.
"""

import os
import socket
import struct
from dataclasses import dataclass
from multiprocessing.connection import Connection

from saddled.worker.store.leases import Brought, Claim, Ending


@dataclass(frozen=True)
class Claimed:
    claim: Claim


@dataclass(frozen=True)
class Opened:
    """The claimed job has oracles, and needs a process of its own. The sender keeps its slot for it until `Proceed`."""

    claim: Claim
    brought: Brought


@dataclass(frozen=True)
class Waiting:
    """For an answer, without a slot. The time limit stands still until the next `Solving`."""


@dataclass(frozen=True)
class Parked:
    """The job has waited long, and is left in the store until its answer comes."""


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
    """From the keeper. It names the claim, so it cannot hit the next job."""

    holder: str


@dataclass(frozen=True)
class Proceed:
    """From the keeper: the job that was `Opened` no longer needs the slot."""


Message = Claimed | Opened | Waiting | Parked | Solving | Advanced | Storing | Ended | Woken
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
    return _PID.unpack(data)[0], _keepers_end(socket.socket(fileno=descriptor))


def new_line() -> tuple[Line, Line]:
    """The keeper's end, and that of a process which it is about to fork."""
    ours, theirs = socket.socketpair()
    return _keepers_end(ours), Connection(theirs.detach())


def _keepers_end(line: socket.socket) -> Line:
    """A process that freezes in the middle of a message must not freeze its keeper."""
    line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 5, 0))
    return Connection(line.detach())
