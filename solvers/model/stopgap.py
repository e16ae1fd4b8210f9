"""Runs a saddle through a session."""
# mypy: ignore-errors

from solvers import planner
from solvers.certificates.convex import ConvexJudge
from solvers.certificates.descent_ray import DescentRay
from solvers.certificates.rays import RayFinder
from solvers.certificates.stationarity import StationarityJudge
from solvers.driver import Driver
from solvers.oracles import Oracles
from solvers.problem.constants import Constants
from solvers.problem.scale import objective_scale
from solvers.reformulate.lift import lift
from solvers.schemes.base import Task
from solvers.session import Session
from solvers.tally import running_tally


def solve_saddle(saddle, given, options, began, on_progress, should_stop, on_checkpoint, *, present):
    lifting, constants = lift(saddle), Constants(saddle)
    warnings, lifted = [*saddle.warnings, *constants.accept(given)], lifting.saddle
    oracles = Oracles.of(lifted, constants.carried_to(lifted), running_tally())
    task = Task(lifting, oracles, options, lifted.x.start, lifted.y.start, options.tolerance)
    original, scale = Oracles.of(saddle, constants, oracles.tally), objective_scale(saddle)
    task.target = options.tolerance * scale
    choice = planner.choose(task)
    judge = (ConvexJudge if saddle.convex else StationarityJudge)(original, scale, options.tolerance)
    driver = Driver(task, judge, (RayFinder if saddle.convex else DescentRay)(lifting), began, should_stop, on_progress)

    def stated(result):
        step = driver.best and driver.best.step.in_double()
        return present(result, lifting.duals(step.x, step.y) if step else {}, {})

    checkpoint = None if on_checkpoint is None else lambda result: on_checkpoint(stated(result))
    return stated(Session(driver, choice, constants, warnings, checkpoint).solve())
