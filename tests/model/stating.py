"""Short ways to write a model in a test."""

import pytest

from saddled.solvers import ProblemError, solve


def model(objective, subject_to=(), minimize="", maximize="", local="", **data):
    """Variables are written as "s x:3 X:2:3 P:3:3:PSD"."""

    def declared(text):
        parts = [item.split(":") for item in text.split()]
        return {
            name: {"shape": [int(k) for k in rest if k.isdigit()], **{k: True for k in rest if not k.isdigit()}}
            for name, *rest in parts
        }

    groups = {"minimize": declared(minimize), "maximize": declared(maximize), "local": declared(local)}
    return groups | {"data": data, "objective": objective, "subject_to": list(subject_to)}


def conic(stated, **options):
    return solve(stated, {"method": "clarabel", **options})


def refusal(stated, options=None):
    with pytest.raises(ProblemError) as caught:
        solve(stated, options)
    return caught.value.faults[0]
