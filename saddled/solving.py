"""The two calls that most programs need."""

from collections.abc import Iterable, Mapping
from typing import Any

from saddled.client import Client, Stop, never
from saddled.frames import with_indexes
from saddled.local import solve_here, sweep_here
from saddled.solvers import Result
from saddled.solvers.spec.queries import Functions
from saddled.statement import Statement, stated
from saddled.sweeps import Row, swept
from saddled.terminal import ShowCount, ShowProgress


def solve(
    what: Statement,
    url: str | None = None,
    *,
    key: str | None = None,
    oracles: Functions | None = None,
    progress: ShowProgress = None,
    should_stop: Stop = never,
    **options: Any,
) -> Result:
    """Solve a problem in this process, or on the service at `url`.

    `what` is a model, a problem or a whole request, as a dict that may hold NumPy and SciPy arrays. It may also be a
    problem of CVXPY or DSP, whose variables then get their values. `options` are those of a request, such as `method`,
    `tolerance` and `time_limit`, and also `name` and `priority`. `oracles` are the functions of the terms of type
    oracle, by name. They stay in this process, also with a `url`.

    `progress` is a callback, or whether to show a line on standard error; by default it is shown on a terminal. Once
    `should_stop` answers True, solving ends with the best point so far. A bad request raises ProblemError. Read the
    result's `status`: a limit or a stall is no exception.
    """
    if url is not None:
        options |= {"oracles": oracles} if oracles else {}
        with Client(url, key) as client:
            return client.solve(what, progress=progress, should_stop=should_stop, **options)
    request, translation = stated(what, options)
    result = with_indexes(solve_here(request, progress, should_stop, oracles), request)
    if translation is not None:
        result = translation.fill_in(result)
    return result


def sweep(
    what: Statement,
    vary: Mapping[str, Iterable[Any]],
    url: str | None = None,
    *,
    key: str | None = None,
    progress: ShowCount = None,
    should_stop: Stop = never,
    **options: Any,
) -> list[Row]:
    """Solve one problem for every combination of values, in this process or across the workers at `url`.

    `vary` gives values for the name of a model's datum, of a CVXPY parameter or of an option, or for a JSON pointer
    into the request. The last of them changes fastest. `progress` is whether to show a bar, or a callback for the
    number of rows that have ended and their total.
    """
    if url is not None:
        with Client(url, key) as client:
            return client.sweep(what, vary, progress=progress, should_stop=should_stop, **options)
    return sweep_here(*swept(what, vary, options), progress, should_stop)
