"""How a command that solves can end."""

from enum import IntEnum


class ExitCode(IntEnum):
    SOLVED = 0
    NOT_SOLVED = 1
    BAD_REQUEST = 2
    FAILED = 3
    INTERRUPTED = 130
