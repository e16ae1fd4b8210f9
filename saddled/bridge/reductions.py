"""An atom that a model lacks becomes what CVXPY would give to a conic solver: a bound on it, and constraints."""

from saddled.bridge.constraints import write_constraint
from saddled.bridge.nodes import Node, kind, refusal, shown
from saddled.bridge.writer import Formula, Writer, reshaped


def reduced(w: Writer, node: Node) -> Formula:
    bound, constraints = _reduction(node)
    w.fix([*node.parameters(), *(node.f.parameters() if kind(node) == "perspective" else ())])
    w.rewritten.append(node)
    own = node.dont_opt_vars if kind(node) == "PartialProblem" else node.variables()
    known = {each.id for each in own}
    scope = w.adopt([each for part in (bound, *constraints) for each in part.variables() if each.id not in known], own)
    for constraint in constraints:
        texts = write_constraint(w, constraint)
        scope.constraints += texts
    return reshaped(w(bound), bound.shape, node.shape)


def _reduction(node: Node) -> tuple[Node, list[Node]]:
    import cvxpy
    from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

    if kind(node) == "PartialProblem":
        return node.args[0].objective.expr, node.args[0].constraints
    if kind(node) == "indicator":
        return cvxpy.Constant(0), node.args
    if getattr(node, "f_recession", None) is not None:
        raise refusal(
            f"CVXPY's value of a perspective at s = 0 is not that of its cones, so leave out f_recession: {shown(node)}"
        )
    if type(node) not in CANON_METHODS:
        raise refusal(f"neither a model nor CVXPY's conic form has {kind(node)}: {shown(node)}")
    # CVXPY's rewrites take affine arguments.
    arguments = [each if each.is_affine() else cvxpy.Variable(each.shape) for each in node.args]
    curved = [(new, old) for new, old in zip(arguments, node.args, strict=True) if new is not old]
    context = _for_clarabel() if kind(node) == "perspective" else {}
    try:
        bound, constraints = CANON_METHODS[type(node)](node.copy(arguments) if curved else node, arguments, **context)
    except (NotImplementedError, ValueError, cvxpy.error.DCPError) as error:
        raise refusal(f"CVXPY cannot bring {shown(node)} to conic form: {error!r}") from error
    return bound, [*constraints, *(old <= new if old.is_convex() else old >= new for new, old in curved)]


def _for_clarabel() -> dict[str, object]:
    """A perspective is rewritten in the layout of some solver, which must not depend on those that are installed."""
    try:
        from cvxpy.utilities.solver_context import SolverInfo
    except ImportError:  # before CVXPY 1.8 there is one layout
        return {}
    return {"solver_context": SolverInfo("CLARABEL", supported_constraints=[])}
