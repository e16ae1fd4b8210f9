"""What can go wrong with a service. A bad request raises ProblemError, wherever it is solved."""

from saddled.solvers import Fault, ProblemError
from saddled.worker.records import ErrorDocument

CALLERS_FAULT = (400, 413, 415, 422)
PASSING = (408, 429, 502, 503, 504)


class ServiceError(Exception):
    """The service refused, or the job failed, for a cause outside the request."""

    def __init__(self, message: str, document: ErrorDocument | None = None) -> None:
        super().__init__(message)
        self.document = document
        """The service's own answer, with its `status` and `code`, if it gave one."""


class Unavailable(ServiceError):
    """The service did not answer, or asked for a later try, for longer than the client's patience."""


class Cancelled(ServiceError):
    """The job was cancelled before it had a point to return."""


def exception_for(error: ErrorDocument) -> Exception:
    if error.status in CALLERS_FAULT:
        return ProblemError([Fault(item.pointer, item.detail) for item in error.errors] or [Fault("", error.detail)])
    if error.code == "unauthorized":
        return ServiceError("the service wants a valid key; pass one, or set SADDLED_API_KEY", error)
    return (Unavailable if error.status in PASSING else ServiceError)(error.detail, error)
