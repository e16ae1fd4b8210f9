"""From a model in the request's format to its normal form."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import TypeVar

import numpy as np

from saddled.solvers.model.advice import advising
from saddled.solvers.model.convexity import Prover
from saddled.solvers.model.expressions import Affine, Owner, VariableNode
from saddled.solvers.model.form import Constraint, Form
from saddled.solvers.model.items import data_items, sizes_of
from saddled.solvers.model.names import MAXIMISER, MINIMISER, Names
from saddled.solvers.model.ranges import Ranges, gather_bounds
from saddled.solvers.model.shapes import spoken
from saddled.solvers.model.site import Findings
from saddled.solvers.model.splitting import Holdings, split
from saddled.solvers.model.walker import Walker
from saddled.solvers.numerics.arrays import EPS, Mat, Vec, largest
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.families import Relations, relations
from saddled.solvers.spec.idioms import Idioms
from saddled.solvers.spec.limits import MOST_CHARACTERS, Budget
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.place import Place
from saddled.solvers.spec.survey import MatrixInfo
from saddled.solvers.spec.syntax import Tree, parse_constraint, parse_formula

T = TypeVar("T")
MOST_NAMED = 5
"""In one warning."""


def read(model: Model, matrices: Mapping[str, Mat]) -> Form:
    """Raises ProblemError unless the rules prove the model convex-concave."""
    return Draft(model, sizes_of(matrices)).form(matrices)


class Draft:
    """A model whose syntax, names, shapes and sizes are right. No array has been allocated to find that out."""

    def __init__(self, model: Model, uploaded: Mapping[str, MatrixInfo], pointers: Sequence[str] = ()) -> None:
        """`pointers` are those of the constraints, if the request does not have them in subject_to."""
        if (length := len(model.objective) + sum(map(len, model.subject_to))) > MOST_CHARACTERS:
            detail = f"the formulas have {length:,} characters together, and the limit is {MOST_CHARACTERS:,}"
            raise ProblemError.at("/model/subject_to", detail)
        self.model, self.uploaded = model, uploaded
        self.formulas = [model.objective, *model.subject_to]
        self.objective = Idioms(model)(parse_formula(model.objective, "/model/objective"))
        self.stated = self._row_by_row(pointers) if pointers else relations(model, uploaded)
        self._blaming_a_row(self._measure)

    def _row_by_row(self, pointers: Sequence[str] = ()) -> Relations:
        pointers = pointers or [f"/model/subject_to/{i}" for i in range(len(self.model.subject_to))]
        return Relations(list(map(parse_constraint, self.model.subject_to, pointers)))

    def _blaming_a_row(self, walk: Callable[[], T]) -> T:
        """A fault in a family of rows is looked for again row by row, so that the error names the right one."""
        try:
            return walk()
        except ProblemError as error:
            if not any(fault.pointer in self.stated.families for fault in error.faults):
                raise
        self.stated = self._row_by_row()
        self._measure()
        return walk()

    def _measure(self) -> None:
        model, uploaded = self.model, self.uploaded
        self.relations = list(map(Idioms(model), self.stated.trees))
        data = data_items(model, uploaded, None)
        self.budget = Budget([*(item.stored for item in data.values()), *(v.size for v in model.variables.values())])
        walker = Walker(Names(model, data, None, {}), self.budget)
        with np.errstate(all="ignore"), advising([self.objective, *self.relations], model.variables):
            if prod(shape := walker.item(self.objective).shape) != 1:
                raise self.objective.place.error(
                    f"the objective must be a scalar, not {spoken(shape)}; is a sum missing?"
                )
            for relation in self.relations:
                walker.constraints(relation)
        self.characters = sum(map(len, self.formulas)) + self.budget.repeated

    def form(self, matrices: Mapping[str, Mat], origin: Mapping[str, Vec] | None = None) -> Form:
        """With an origin, the form's variables are the caller's less that."""

        def walk() -> Form:
            with advising([self.objective, *self.relations], self.model.variables):
                return self._form(matrices, origin or {})

        with np.errstate(all="ignore"), WorkCounter().recording():  # reading is not part of a scheme's work
            return self._blaming_a_row(walk)

    def _form(self, matrices: Mapping[str, Mat], origin: Mapping[str, Vec]) -> Form:
        model, findings = self.model, Findings()
        names = Names(model, data_items(model, self.uploaded, matrices), findings, origin)
        walker = Walker(names, None, findings)
        objective = _value(walker, self.objective).reshaped(())
        stated = [constraint for relation in self.relations for constraint in walker.constraints(relation)]
        constraints, prover = _needed([*stated, *findings.constraints]), Prover()
        for premise, named in findings.premises:
            prover.premise(premise, named, constraints)
        for call in findings.calls:
            prover.call(call)
        held: dict[Owner, Holdings] = {}
        owned: defaultdict[Owner, list[VariableNode]] = defaultdict(list)
        bound: defaultdict[Owner, list[Constraint]] = defaultdict(list)
        variables = {name: names.variables[name] for name in model.variables if name in names.variables}
        for name, spec in model.local.items():
            if name not in variables:
                place = Place.whole(f"/model/local/{name}", name)
                variables[name] = VariableNode(name, tuple(spec.shape), Owner("no extremum"), place)
        variables |= names.variables
        for variable in variables.values():
            owned[next(iter(variable.players))].append(variable)
        for constraint in constraints:
            prover.constraint(constraint)
            bound[next(iter(constraint.expression.players), MINIMISER)].append(constraint)
        for player in (MINIMISER, MAXIMISER, *(extremum.inner for extremum in walker.extrema)):
            held[player] = player, owned[player], bound[player]
        for extremum in walker.extrema:
            outer = next(iter(extremum.players), Owner("the rest"))
            extremum.game = split(extremum.objective, (outer, [], []), held[extremum.inner], prover)
        game = split(objective, held[MINIMISER], held[MAXIMISER], prover, outermost=True)
        warnings = findings.warnings + _unused([name for name in model.variables if name not in names.used])
        constants = model.constants.model_dump(exclude_none=True) if model.constants else {}
        return Form(game, objective, variables, stated, walker.extrema, prover.nonconvex, warnings, constants)


def _value(walker: Walker, tree: Tree) -> Affine:
    value = walker.item(tree).value
    assert value is not None
    return value


def _needed(constraints: list[Constraint]) -> list[Constraint]:
    """Gathers the variables' bounds, and leaves out the conditions of atoms that hold anyway."""
    for constraint in constraints:
        if len(constraint.expression.players) > 1:
            raise constraint.place.error(
                "a constraint may name the variables of one player only. To tie the players, put the constraint into "
                "the objective with a multiplier, or use saddle_max with local variables"
            )
        if constraint.expression.is_constant:
            _require_true(constraint)
        elif constraint.stated:
            gather_bounds(constraint)
    kept, ranges = [], Ranges()
    for constraint in constraints:
        if constraint.expression.is_constant:
            continue
        if not constraint.stated:
            if constraint.kind == "<=" and ranges.of(constraint.expression)[1].max() <= 0:
                continue
            gather_bounds(constraint)
        kept.append(constraint)
    return kept


def _require_true(constraint: Constraint) -> None:
    value = constraint.expression.array
    if constraint.kind == "<<":
        miss = np.linalg.eigvalsh(value + value.T)[-1] / 2 - value.shape[0] * EPS * largest(value)
    else:
        miss = largest(value) if constraint.kind == "==" else value.max()
    if miss > 0:
        raise constraint.place.error(f"the domain is empty: this names no variable, and is false by {miss:g}")


def _unused(names: list[str]) -> list[str]:
    listed = ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else "")
    return [f"No formula names the variable{'s' * (len(names) > 1)} {listed}."] if names else []
