"""Checks a sweep in about the time of one job's check, however many jobs it has.

Jobs are checked for as long as that time lasts, those first that differ most from the rest. The worker that starts any
other job checks it then, in a solving slot and under the job's time limit.
"""

import time
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, product, zip_longest
from math import prod
from typing import Any

from saddled import solvers
from saddled.app.http.judging import Judge, named_matrices
from saddled.solvers.spec.patch import escaped
from saddled.solvers.spec.sweep import Combinations
from saddled.worker.judging import check_oracles, check_time_limit
from saddled.worker.store.admission import Entry, room_for
from saddled.worker.store.blobs import Pieces

_ALLOWANCE = 0.2
"""Seconds of processor time for the checks after the first. They cover about a hundred small jobs."""
_HARMLESS = {"/name", "/priority", *(f"/options/{n}" for n in ("tolerance", "time_limit", "max_oracle_calls", "seed"))}
"""What a sweep can vary without changing whether a scheme applies, or how large a result is."""


def entries(sweep: Combinations, packed: Pieces, judge: Judge) -> list[Entry]:
    """Raises ProblemError, with pointers into the sweep."""
    _check_options(sweep, judge)
    weighty = [axis for axis, pointer in enumerate(sweep.vary) if pointer not in _HARMLESS]
    places = list(product(*map(range, sweep.counts)))
    kinds = [tuple(each[axis] for axis in weighty) for each in places]  # jobs of one kind need one check
    sizes: dict[tuple[int, ...], int] = {}
    oracles = bool(solvers.needed_functions(sweep.first.statement))
    began = time.process_time()
    for index in chain([0], _unusual_jobs(sweep), range(sweep.total)):
        if kinds[index] not in sizes:
            request = sweep.request(index) if index else sweep.first
            with sweep.blame(index):
                check_oracles(request, expected=oracles)
                sizes[kinds[index]] = judge.result_size(request)
            if time.process_time() - began > _ALLOWANCE:
                break
    largest = max(sizes.values())
    names, priorities = (_taken(sweep, field, places) for field in ("name", "priority"))
    return [
        Entry(name, int(priority), room_for(packed, sizes.get(kind, largest)), oracles, kind in sizes)
        for name, priority, kind in zip(names, priorities, kinds, strict=True)
    ]


def matrices(sweep: Combinations) -> dict[str, str]:
    """The pointer to the id of every upload that a job may need."""
    found, uploads = dict[str, str](), solvers.uploads(sweep.first.statement)
    for pointer, values in sweep.vary.items():
        is_id = pointer.endswith("/id") and pointer.removesuffix("/id") in uploads
        for place, value in enumerate(values):
            at = f"/vary/{escaped(pointer)}/{place}"
            found |= {value: at} if is_id and isinstance(value, str) else dict(_uploads(value, at))
    return found | named_matrices(sweep.first, "/request")


def _uploads(node: object, pointer: str) -> Iterator[tuple[str, str]]:
    match node:
        case {"format": "upload", "id": str(matrix_id)}:
            yield matrix_id, f"{pointer}/id"
        case dict():
            for name, child in node.items():
                yield from _uploads(child, f"{pointer}/{escaped(name)}")
        case [dict() | list(), *_]:
            for index, child in enumerate(node):
                yield from _uploads(child, f"{pointer}/{index}")


def _check_options(sweep: Combinations, judge: Judge) -> None:
    """What lies outside the problem takes no time to check, so none of it is left to a worker."""
    for axis, (pointer, values) in enumerate(sweep.vary.items()):
        if pointer.startswith(("/name", "/priority", "/options")):
            for place in _unusual(values):
                with sweep.blame(_job_with(sweep, axis, place)):
                    check_time_limit(sweep.first_with(pointer, place).options, judge.limits)


def _taken(sweep: Combinations, field: str, places: list[tuple[int, ...]]) -> list[Any]:
    """Each job's value of one of the request's own fields."""
    if (values := sweep.vary.get(f"/{field}")) is None:
        return [getattr(sweep.first, field)] * len(places)
    axis = list(sweep.vary).index(f"/{field}")
    return [values[each[axis]] for each in places]


def _job_with(sweep: Combinations, axis: int, place: int) -> int:
    """The index of the job that differs from the first in one value."""
    return place * prod(sweep.counts[axis + 1 :])


def _unusual_jobs(sweep: Combinations) -> Iterator[int]:
    """The lists of values take turns."""
    by_axis = [[_job_with(sweep, axis, at) for at in _unusual(each)] for axis, each in enumerate(sweep.vary.values())]
    return (index for turn in zip_longest(*by_axis) for index in turn if index is not None)


def _unusual(values: Sequence[Any]) -> list[int]:
    """The places of the least and the greatest number of each sort, and of one of each other sort, rare sorts first."""
    sorts: dict[Hashable, list[int]] = {}
    for place, value in enumerate(values):
        sorts.setdefault(_sort(value), []).append(place)
    chosen: list[int] = []
    for places in sorted(sorts.values(), key=len):
        if type(values[places[0]]) in (int, float):
            chosen += [min(places, key=values.__getitem__), max(places, key=values.__getitem__)]
        else:
            chosen.append(places[0])
    return chosen


def _sort(value: object) -> Hashable:
    """Values of one sort pass or fail a check together, as a rule: arrays of one shape, say."""
    match value:
        case bool():
            return repr(value)
        case int() | float():
            return "number", value % 1 == 0
        case list():
            return len(value), _sort(value[0]) if value else None
        case dict():
            return tuple((name, _sort(child)) for name, child in value.items())
    return "other", value
