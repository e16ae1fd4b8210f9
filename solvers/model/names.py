"""The names of a model: its data, each player's variables, and the locals of the extrema that are open."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from saddled.solvers.model.arguments import nearest
from saddled.solvers.model.atoms import ATOMS
from saddled.solvers.model.expressions import Owner, VariableNode
from saddled.solvers.model.form import Constraint
from saddled.solvers.model.items import Item
from saddled.solvers.model.site import Findings
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.place import Misuse, Place

MINIMISER, MAXIMISER = Owner("the minimiser"), Owner("the maximiser")


class Names:
    def __init__(
        self, model: Model, data: dict[str, Item], findings: Findings | None, origin: Mapping[str, Vec]
    ) -> None:
        """Without `findings`, variables are only shapes. A name stands for its `origin` plus its variable."""
        self._origin = origin
        self.model, self.findings, self._items = model, findings, dict(data)
        self.variables: dict[str, VariableNode] = {}
        self.used: set[str] = set()
        self._declared = dict.fromkeys(data, "data")
        self._copies = Counter[str]()
        for group in ("minimize", "maximize", "local"):
            for name in getattr(model, group):
                if name in self._declared:
                    raise ProblemError.at(f"/model/{group}/{name}", f"'{name}' is already in {self._declared[name]}")
                self._declared[name] = group
                if group != "local":
                    self._declare(name, MINIMISER if group == "minimize" else MAXIMISER)

    def __contains__(self, name: str) -> bool:
        return name in self._declared

    def item(self, name: str) -> Item:
        if (found := self._items.get(name)) is not None:
            self.used.add(name)
            return found
        if name in self._declared:
            raise Misuse("a local variable may be named only inside a saddle_max or a saddle_min")
        if name in ATOMS:
            raise Misuse(f"this is an atom, and needs arguments: {ATOMS[name].signature}")
        raise Misuse(f"this name is neither a variable nor in the data{nearest(name, self._declared)}")

    def locals_among(self, named: Iterable[str]) -> list[str]:
        """Those that no open extremum has."""
        return [name for name in dict.fromkeys(named) if name in self.model.local and name not in self._items]

    @contextmanager
    def scope(self, owner: Owner, named: Iterable[str]) -> Iterator[None]:
        """Of an extremum, which takes a copy of each local among these names that no enclosing one has."""
        own = self.locals_among(named)
        if not own:
            raise Misuse("an extremum must name a variable that is declared in local")
        for name in own:
            self._declare(name, owner)
            self._copies[name] += 1
        yield
        for name in own:
            del self._items[name]

    def _declare(self, name: str, player: Owner) -> None:
        group = self._declared[name]
        spec, at = getattr(self.model, group)[name], f"/model/{group}/{name}"
        shape = tuple(spec.shape)
        if self.findings is None:
            self._items[name] = Item(shape, None, False)
            return
        key = f"{name}#{self._copies[name]}" if self._copies[name] else name
        start = None if key in self._origin else spec.start
        variable = VariableNode(key, shape, player, Place.whole(at, name), spec.symmetric or spec.PSD, start)
        variable.semidefinite = spec.PSD
        value = variable.expression + self._origin[key] if key in self._origin else variable.expression
        self.variables[key], self._items[name] = variable, Item.of(value)
        if spec.nonneg:
            place = Place.whole(f"{at}/nonneg", f"{name} >= 0")
            self.findings.constraints.append(Constraint(-value, "<=", place))
        if spec.PSD:
            place = Place.whole(f"{at}/PSD", f"{name} >> 0")
            self.findings.constraints.append(Constraint(-value, "<<", place))
