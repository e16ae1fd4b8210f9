"""How lowering says that a piece of a model does not fit the core as it stands."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from saddled.solvers.model.form import Call, Constraint
from saddled.solvers.spec.place import Place

Subject = Call | Constraint


class NoNativeForm(Exception):
    def __init__(self, place: Place, cause: str, subjects: Iterable[Subject] = ()) -> None:
        """Once the `subjects` are lifted, it will fit."""
        super().__init__(f"{place.quoted} {cause}")
        self.place, self.subjects = place, set(subjects)
        self.piece = str(self)
        """The piece and why, as the end of a sentence."""


class Refusals:
    """Collects them, so that all are lifted at once."""

    def __init__(self) -> None:
        self._first: NoNativeForm | None = None

    @contextmanager
    def noting(self, *subjects: Subject) -> Iterator[None]:
        """These are the subjects of a refusal that names none."""
        try:
            yield
        except NoNativeForm as refusal:
            if not (refusal.subjects or subjects):
                raise
            self._first = self._first or refusal
            self._first.subjects.update(refusal.subjects or subjects)

    def check(self) -> None:
        if self._first is not None:
            raise self._first
