"""Finds one player's witness: takes the route's hints, fills in the duals of simple sets, and cancels what is left."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from saddled.solvers.check.balls import Array
from saddled.solvers.check.findings import MOST_RESIDUAL
from saddled.solvers.check.graph import Refusal
from saddled.solvers.check.lagrangian import LAST_DIGITS, Side, bounded
from saddled.solvers.check.rooms import rooms_of
from saddled.solvers.check.trace import Goal, Witness
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.witness import closed_forms, shrinking
from saddled.solvers.witness.blocks import Block, Duals
from saddled.solvers.witness.correction import FULL, correct, fit_sets
from saddled.solvers.witness.factoring import DENSE_ORDER
from saddled.solvers.witness.proposal import Proposal
from saddled.solvers.witness.rules import TINY
from saddled.solvers.witness.tape import Tape

SPARE = 0.02
"""The share of the gap that would pass which the witness may lose against the route's own bound."""
ROUNDS, PATIENCE = 14, 3
"""Newton steps in all, and in a row without a better bound."""
QUICK_ROUNDS = 2
"""In these the Newton system is first tried without a factorisation."""
MOST_OPPOSED = 1e-2
"""The residual beyond which cancelling it by the other player's point is no small move."""
ROUNDING = 1e-12
"""A smaller residual is put down to the arithmetic, and not to the hints."""
HOPELESS = 100
"""While the fall is this many times the gap that would pass, a smaller residual is no progress."""
CLEARLY = 2.0
"""The route's own duals come before the closed forms if they miss by this many times less."""
ENOUGH = 0.4
"""The share of the gap that would pass at which a search ends. The other player and the rounding need the rest."""
NOISE = 1e-9
"""Of a slope's terms."""
Merit = tuple[float, float]
"""The residual of a slope that leaves no bound, and then the fall."""
Respond = Callable[[Tape], Iterator[Proposal]]


class Search:
    def __init__(
        self, goal: Goal, proposal: Proposal, budget: float, earlier: Mapping[str, Array], *, keeps_hints: bool = False
    ) -> None:
        """`budget` is the gap that would pass."""
        self.goal, self.budget = goal, budget
        self.duals = Duals(goal, proposal, SPARE * budget, earlier, keeps_hints=keeps_hints)
        self.merit: Merit = 0.0, 0.0
        self.enough = ENOUGH * budget
        self.deferred = False
        """Whether a slope was left to the opponent's point."""
        self._sizes: Array = None
        self._settled: tuple[Array, bool] | None = None

    def sizes(self) -> Array:
        if self._sizes is None:
            self._sizes = self.duals.sizes()
        return self._sizes

    @property
    def miss(self) -> float:
        """The largest slope that nothing holds, beside the largest of all terms."""
        endless = self.duals.box.distance(self.duals.response, self.slope) == np.inf
        return float(np.max(abs(self.slope), where=endless, initial=0.0) / (self.sizes().max() + TINY))

    def start(self) -> "Search":
        """With all that has a closed form."""
        if not (duals := self.duals).tape.nodes:
            self.slope = np.zeros(duals.tape.size)
            return self
        self.slope = duals.slope()
        self.slope = closed_forms.absorb(duals, duals.slope() if closed_forms.share_with_domains(duals) else self.slope)
        if not self.is_settled() and closed_forms.nudge(duals, slope := np.array(self.slope)):
            self.slope, self._sizes = slope, None
        if duals.proposal.duals is None and not self.is_settled():
            sets = [block for block in duals.rows if block.picked is None and not Tape(self.goal, [block.node]).data]
            if any(block.guessed or duals.responds for block in sets):
                self._fit(sets)
        return self

    def witness(self, rounds: int, *, may_defer: bool) -> Witness:
        if not (duals := self.duals).tape.nodes:
            return Witness({})
        if self.is_settled() and not self.goal.precise:
            return self._written()
        if rounds and shrinking.applies(duals) and not self.is_settled():
            shrinking.shrink(duals, self.slope, self.budget / 8)
            self._refresh(absorb=False)
        elif may_defer and self._needs_opponent():
            self.merit, self.deferred = (self.miss + TINY, 0.0), True
            return duals.written(self.slope)
        return self._corrected(rounds)

    def purified(self) -> "Search | None":
        """None if that changes nothing."""
        if not closed_forms.purify(self.duals, self.sizes()):
            return None
        self._refresh(absorb=False)
        return self

    def _fit(self, sets: list[Block]) -> None:
        """Undone if it spoils multipliers that the route gave."""
        restore, miss, slope = self.duals.saved(), self.miss, self.slope
        fit_sets(self.duals, slope, self.sizes(), sets)
        self._refresh(absorb=True)
        if not any(block.guessed for block in sets) and self.miss > max(miss, MOST_OPPOSED):
            restore()
            self.slope, self._sizes = slope, None

    def _corrected(self, rounds: int) -> Witness:
        """The best witness that so many Newton steps reach. A step that fails is taken again with less trust."""
        duals, precise, is_stopped = self.duals, self.goal.precise, running_counter().is_stopped
        best, self.merit, idle, trust, was_solved = None, (np.inf, np.inf), 0, FULL, False
        # A large system's steps are dear, so a witness that is all but settled gets fewer that do not improve on it.
        wary = duals.tape.size > DENSE_ORDER and 0 < self.miss <= MOST_RESIDUAL
        patience, restore = (PATIENCE - wary) * bool(duals.blocks), duals.saved()
        for turn in range(rounds + 1):
            self.slope = self._precise_slope() if precise else self.slope
            if self.is_settled() or not rounds:
                self.merit = 0.0, 0.0
                return self._written()
            if turn or not patience or self._may_do():
                merit, least = self.merit_of(found := self._written()), self.merit
                is_better = merit[0] <= least[0] and merit[1] < 0.9 * least[1]
                idle = 0 if is_better or (merit[0] < least[0] / 2 and merit[1] < HOPELESS * self.budget) else idle + 1
                trust = trust.after_failure(was_solved=was_solved) if idle else trust
                if best is None or merit < least:
                    best, self.merit, restore = found, merit, duals.saved()
                else:
                    restore()
                    self._refresh(absorb=False)
                    self.slope = self._precise_slope() if precise else self.slope
                if turn == rounds or idle >= patience or merit <= (0.0, self.enough) or is_stopped():
                    break
            thorough = turn >= QUICK_ROUNDS or precise or trust is not FULL
            was_solved = correct(duals, self.slope, self.sizes(), None, thorough=thorough, trust=trust)
            self._refresh(absorb=not precise)
        assert best is not None
        return best

    def _may_do(self) -> bool:
        """Whether the duals are worth showing to the checker before any step."""
        return self.duals.proposal.duals is not None or self.miss <= MOST_RESIDUAL or self._cost() <= self.enough

    def _written(self) -> Witness:
        """A contradiction names no bound that only noise presses on."""
        if self.duals.objective:
            return self.duals.written(self.slope)
        return self.duals.written(np.where(abs(self.slope) <= NOISE * self.sizes(), 0.0, self.slope))

    def _needs_opponent(self) -> bool:
        """Whether only the opponent's point can cancel the slope, or moving it may spare a factorisation."""
        duals = self.duals
        if not duals.weights or self.is_settled() or self.miss > MOST_OPPOSED:
            return False
        beyond_duals = (self._costs() == np.inf) & (abs(self.slope) > 2 * LAST_DIGITS * self.sizes()) & ~duals.acts_on()
        return bool(beyond_duals.any()) or (not duals.earlier and shrinking.is_large_fit(duals))

    def _refresh(self, *, absorb: bool) -> None:
        self.slope, self._sizes = self.duals.slope(), None
        if absorb:
            closed_forms.nudge(self.duals, closed_forms.absorb(self.duals, self.slope))

    @cached_property
    def _widths(self) -> Array:
        """Of the ranges that the checker finds for the coordinates."""
        found, rooms = np.zeros(self.duals.tape.size), rooms_of(self.goal)
        for node, span in self.duals.tape.spans.items():
            found[span] = np.ravel(np.add(*rooms.of(node)))
        return found

    def _costs(self) -> Array:
        """What is left of each coordinate's slope can gain beyond the best response. 0 · ∞ is 0."""
        duals, steepness = self.duals, abs(self.slope)
        each = np.fmax(steepness * np.fmin(duals.box.distance(duals.response, self.slope), self._widths), 0.0)
        return np.fmin(each, steepness * steepness / (4 * bend)) if (bend := duals.curvature()).any() else each

    def is_settled(self) -> bool:
        """Whether what is left of the slope costs next to nothing."""
        if self._settled is None or self._settled[0] is not self.slope:
            self._settled = self.slope, self._cost() <= self.duals.spare
        return self._settled[1]

    def _cost(self) -> float:
        """Of what is left of the slope."""
        duals, slope = self.duals, self.slope
        if not np.isfinite(slope.sum()):
            return np.inf
        if (whole := (each := self._costs()).sum()) <= duals.spare:
            return float(whole)
        forgiven = abs(slope) <= LAST_DIGITS * self.sizes()
        charge = np.minimum(each, abs(slope * duals.point)).sum(where=forgiven) if self.goal.precise else 0.0
        return float(each.sum(where=~forgiven) + charge)

    def _side(self, witness: Witness) -> Side | None:
        try:
            return bounded(self.goal, witness)
        except (Refusal, np.linalg.LinAlgError):
            return None

    def merit_of(self, witness: Witness) -> Merit:
        if (side := self._side(witness)) is None:
            return np.inf, np.inf
        return (0.0, side.fall) if side.fall < np.inf else (side.residual + TINY, side.local_fall)

    def _precise_slope(self) -> Array:
        """The checker's own, with the squares taken at the response as they are here."""
        duals = self.duals
        if (side := self._side(duals.written(None))) is None:
            return self.slope
        slope = np.zeros(self.slope.size)
        for node, span in duals.tape.spans.items():
            slope[span] = np.ravel(side.slopes[node].mid) if node in side.slopes else 0.0
        for block in duals.atoms.values():
            if block.is_curvature and block.picked and block.atom and block.atom.argument:
                duals.scatter(
                    block, block.weight * block.picked.factor.mid * (block.g - 2 * block.atom.argument.mid), slope
                )
        return duals.tape.symmetrised(slope)


def searched(
    goal: Goal,
    proposal: Proposal,
    budget: float,
    rounds: int,
    earlier: Mapping[str, Array],
    respond: Respond | None,
    *,
    may_defer: bool = False,
) -> tuple[Witness, Search]:
    """Closed forms can mislead, so the route's duals are also tried as they are: first, if they then miss by less.

    Next come those duals without their noise, and last any that `respond` gives.
    """

    def kept(hints: Proposal | None = None) -> Search:
        hints = hints or replace(proposal, responses={})
        return Search(goal, hints, budget, earlier if hints.duals is None else {}, keeps_hints=True).start()

    first = Search(goal, proposal, budget, earlier).start()
    differs = first.duals.responds or any(b.picked and not b.rule.smooth for b in first.duals.blocks)
    others: Iterator[Search] = (kept() for _ in range(differs))
    if differs and rounds and not first.is_settled() and first.miss > ROUNDING:
        second = kept()
        first, second = (second, first) if second.miss < first.miss / CLEARLY else (first, second)
        others = iter([second])
    found = (search := first).witness(rounds, may_defer=may_defer)
    if search.deferred or not search.duals.blocks:
        return found, search
    if not respond and search.merit[0] <= ROUNDING and search.merit[1] <= budget:
        if search.merit[0] != TINY:  # more digits will help, or nothing
            return found, search
        others = iter(())  # the closed forms were right, and only noise is left
    purified = filter(None, (kept().purified() for _ in range(bool(search.duals.rows))))
    others = chain(purified, others, map(kept, respond(search.duals.tape)) if respond else ())
    search.merit = search.merit_of(found) if respond else search.merit
    while search.merit > (0.0, budget / 2 if respond else budget) and (rival := next(others, None)):
        other = rival.witness(rounds, may_defer=False)
        rival.merit = rival.merit_of(other) if respond else rival.merit
        if rival.merit < search.merit:
            found, search = other, rival
    return found, search
