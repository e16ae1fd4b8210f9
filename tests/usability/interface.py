"""What a program may rely on: public names with their arguments, commands with their flags, and settings.

Run in a checkout of a release, it prints that release's entry of released.json, where only new names are kept.
"""

import argparse
import inspect
import json
from importlib import import_module
from unittest import mock

EXPORTING = ("solvers", "saddled")
DOCUMENTED = {
    "app.api": ["create_app"],
    "app.cli": ["main"],
    "app.cli.request_file": ["load_request"],
    "solvers.errors": ["Fault", "ProblemError"],
    "solvers.result": ["Certificate", "Progress", "Result"],
    "solvers.schemes.base": ["Scheme", "Step", "Steps", "Task"],
    "solvers.schemes.cutting.noise": ["noisy_brackets"],
    "worker.records": ["Job", "JobState"],
}


def arguments(function):
    """Their names; one that can only be given by name begins with *, and one that may be left out ends with ?."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "?" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def described(name, thing, *, members):
    found = {name: " ".join(arguments(thing)) if inspect.isfunction(thing) else ""}
    if members and inspect.isclass(thing):
        found |= {f"{name}.{field}": "" for field in getattr(thing, "model_fields", ())}
        found |= {f"{name}.{field}": "" for field in getattr(thing, "__dataclass_fields__", ())}
        for member, value in inspect.getmembers(thing, lambda each: inspect.isfunction(each) or type(each) is property):
            is_ours = not getattr(value, "fget", value).__module__.startswith(("pydantic", "enum"))
            if is_ours and (member == "__init__" or not member.startswith("_")):
                found |= described(f"{name}.{member}", value, members=False)
    return found


def names():
    found = {}
    for path in (*EXPORTING, *DOCUMENTED):
        try:
            module = import_module(path)
        except ImportError:
            continue
        for name in DOCUMENTED.get(path) or module.__all__:
            found |= described(f"{path}:{name}", getattr(module, name), members=path in EXPORTING)
    return found


def flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=InterruptedError) as call:
        try:
            import_module("app.cli").main([])
        except InterruptedError:
            (commands,) = call.call_args.args[0]._subparsers._group_actions
    return {name: " ".join(sorted(parser._option_string_actions)) for name, parser in commands.choices.items()}


def interface():
    settings = import_module("worker.settings").Settings.model_fields
    return {"names": names(), "flags": flags(), "settings": " ".join(settings)}


if __name__ == "__main__":
    print(json.dumps(interface()))
