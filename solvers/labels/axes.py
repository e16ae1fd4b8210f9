"""Axes that a request lines up entry by entry, as a union-find structure, and whether their labels agree."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.labels import GivenLabels, Labels
from saddled.solvers.spec.patch import escaped

MOST_COMPARED = 4
"""Different labellings that are kept for one axis. Each new one is compared with them all."""
MOST_WARNINGS = 5


@dataclass(frozen=True)
class Naming:
    """The labels that one array gives to one of its axes."""

    labels: list[str]
    pointer: str
    side: str
    exact: bool

    @cached_property
    def is_numbering(self) -> bool:
        """0, 1, 2, … is what pandas gives an axis that has no labels."""
        return all(label == str(i) for i, label in enumerate(self.labels))

    def __str__(self) -> str:
        return f"the {self.side} of {self.pointer.removeprefix('/model/data/')}"


@dataclass(eq=False)
class Axis:
    size: int
    namings: list[Naming] = field(default_factory=list)
    parent: "Axis | None" = None

    @property
    def root(self) -> "Axis":
        axis = self
        while axis.parent is not None:
            axis.parent = axis.parent.parent or axis.parent
            axis = axis.parent
        return axis

    @property
    def labels(self) -> list[str] | None:
        return next((each.labels for each in self.root.namings if not each.is_numbering), None)


Axes = tuple[Axis, ...]


def unlabelled(shape: Sequence[int]) -> Axes:
    return tuple(map(Axis, shape))


class Alignment:
    """What is known of one request's axes."""

    def __init__(self, given: Mapping[str, Labels]) -> None:
        self._given, self.unused = given, dict.fromkeys(given)
        self._namings: list[tuple[Naming, Axis]] = []
        self._rearranged: list[Axis] = []
        self._warnings: dict[str, None] = {}

    def of(self, pointer: str, shape: Sequence[int]) -> Axes:
        """The axes of the array at `pointer`, with the labels that it was given."""
        axes, given = unlabelled(shape), self._given.get(pointer, Labels())
        self.unused.pop(pointer, None)
        for i, (side, labels) in enumerate((("rows", given.rows), ("columns", given.columns))):
            if labels is None:
                continue
            if i >= len(shape) or len(labels) != shape[i]:
                detail = f"has {len(labels):,} labels, but the shape is {list(shape)}"
                raise ProblemError.at(f"/labels/{escaped(pointer)}/{side}", detail)
            exact = isinstance(given, GivenLabels) and given.exact
            axes[i].namings.append(Naming(labels, pointer, side if shape[1:] else "entries", exact))
            self._namings.append((axes[i].namings[0], axes[i]))
        return axes

    def join(self, one: Axis, other: Axis) -> None:
        """The two meet entry by entry. Raises ProblemError if their labels say that they should not."""
        one, other = one.root, other.root
        if one is other or one.size != other.size:
            return
        other.parent = one
        if one.size == 1:  # it broadcasts, and has no order
            one.namings = one.namings or other.namings
            return
        for naming in other.namings:
            if all(naming.labels != kept.labels for kept in one.namings):
                for kept in one.namings:
                    self._compare(kept, naming)
                one.namings = [*one.namings, naming][:MOST_COMPARED]

    def rearranged(self, axes: Axes) -> None:
        """These are cut or joined, so their labels cannot be followed further."""
        self._rearranged += axes

    def warnings(self) -> list[str]:
        """They include like labels in another order, where it is not known whether they meet."""
        lost, alike = {axis.root for axis in self._rearranged}, defaultdict(list)
        for naming, axis in self._namings if lost else ():
            alike[frozenset(naming.labels)].append((naming, axis.root in lost))
        for group in alike.values():
            first = next((naming for naming, is_lost in group if is_lost), None)
            if first and (other := next((each for each, _ in group if each.labels != first.labels), None)):
                self._warn(f"{_difference(first, other)}. They are the same labels in another order")
        return list(self._warnings)[:MOST_WARNINGS]

    def _compare(self, kept: Naming, new: Naming) -> None:
        shared = set(kept.labels) & set(new.labels)
        in_kept, in_new = ([label for label in each.labels if label in shared] for each in (kept, new))
        numbered = kept.is_numbering or new.is_numbering
        if in_kept != in_new or (kept.exact and new.exact and not numbered):
            is_shuffled = sorted(kept.labels) == sorted(new.labels)
            raise ProblemError.at(
                new.pointer,
                f"{_difference(kept, new)}, and the two meet entry by entry. "
                + ("Put them in one order, as pandas' reindex does" if is_shuffled else "Give them the same labels")
                + ". To pair them by position, drop one's labels: with to_numpy(), or with {} for it in /labels",
            )
        if shared or not numbered:
            self._warn(_difference(kept, new))

    def _warn(self, difference: str) -> None:
        self._warnings[f"Labels differ, and the data was read by position: {difference}."] = None


def _difference(one: Naming, other: Naming) -> str:
    pairs = enumerate(zip(one.labels, other.labels, strict=False))
    place, (a, b) = next((pair for pair in pairs if pair[1][0] != pair[1][1]), (0, ("", "")))
    return f"at position {place} {other} have the label {b[:40]!r}, but {one} have {a[:40]!r}"
