"""A program or a script that was written against a release keeps working."""

import json
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import saddled
from saddled import aliases
from tests.usability.interface import interface

RELEASES = json.loads(Path(__file__).with_name("released.json").read_text())
COMMANDS = """app solvers.kernels benchmarks.cores benchmarks.faults benchmarks.forms benchmarks.growth
benchmarks.low_dimension benchmarks.overhead benchmarks.planner benchmarks.programs benchmarks.real benchmarks.service
benchmarks.sharing benchmarks.slopes benchmarks.speed""".split()  # noqa: SIM905


def takes_every_call(now, then):
    """Arguments keep their places and names, and none that was absent or optional is now needed."""
    in_place = [name.rstrip("?") for name in then if not name.startswith("*")]
    needed_then, needed_now = ({name.lstrip("*") for name in each if not name.endswith("?")} for each in (then, now))
    named_then, named_now = ({name.strip("*?") for name in each} for each in (then, now))
    return (
        in_place == [n.rstrip("?") for n in now[: len(in_place)]]
        and named_then <= named_now
        and needed_now <= needed_then
    )


@pytest.mark.parametrize("release", RELEASES)
def test_names_arguments_flags_and_settings_are_kept(release):
    then, now = RELEASES[release], interface()
    assert [name for name in then["names"] if name not in now["names"]] == []
    changed = [n for n, words in then["names"].items() if not takes_every_call(now["names"][n].split(), words.split())]
    assert changed == []
    for command, flags in then["flags"].items():
        assert set(flags.split()) <= set(now["flags"][command].split()), command
    assert set(then["settings"].split()) <= set(now["settings"].split())


@pytest.mark.parametrize("old", aliases.MOVED)
def test_a_module_that_moved_has_its_old_name_too(old):
    assert import_module(old) is import_module(f"saddled.{aliases.MOVED[old]}")


def test_the_checkers_package_does_not_hide_the_function_of_that_name():
    import_module("solvers.check.claims")
    assert callable(saddled.solvers.check)


def test_modules_can_still_be_run():
    assert [name for name in COMMANDS if find_spec(name) is None] == []
    for command in (["app", "--version"], ["solvers.kernels", "--help"]):
        assert "saddled" in subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True).stdout
