"""How lowering says that a model does not fit the core."""

from saddled.solvers.spec.place import Place


class NoNativeForm(Exception):
    """A piece of the model has no place in the core."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(f"{place.quoted} {cause}")
        self.place = place
        self.piece = str(self)
        """The piece and why, as the end of a sentence."""
