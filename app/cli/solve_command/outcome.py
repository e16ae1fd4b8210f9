"""How the command can end."""

from enum import IntEnum


class ExitCode(IntEnum):
    SOLVED = 0
    NOT_SOLVED = 1
    BAD_REQUEST = 2
    FAILED = 3
    INTERRUPTED = 130


class NoResult(Exception):
    """There is no result to print. The message says why."""

    def __init__(self, message: str, exit_code: ExitCode = ExitCode.FAILED) -> None:
        super().__init__(message)
        self.exit_code = exit_code
