"""How large a model's formulas may grow. The limits on their length and number are in the request's schema."""

from saddled.solvers.spec.place import Misuse

DEEPEST = 100
"""Levels of brackets, factors and indices. Sums and lists are flat, so they may be of any length."""
MOST_CHARACTERS = 5_000_000
"""In all formulas together."""
MOST_ENTRIES = 2**25
"""In one subexpression, 256 MiB, unless a variable or a datum is itself larger."""
MOST_EXPANDED = 2**27
"""Entries in all subexpressions together, beyond the allowance below."""
EXPANSION = 20
"""Further entries allowed for each entry of the variables and the data."""
MOST_MULTIPLICATIONS = 10**11
"""In products of constant matrices, which are worked out while reading: a few seconds."""


def require_size(entries: float, most: int = MOST_ENTRIES) -> None:
    if entries > most:
        raise Misuse(f"this would have {int(entries):,} entries, and the limit is {most:,}")


def require_factorisable(shape: tuple[int, ...]) -> None:
    if (needed := shape[0] * shape[1] * min(shape)) > MOST_MULTIPLICATIONS // 10:
        raise Misuse(f"its eigenvalues or singular values would take too long: some {needed:.0e} multiplications")


class Budget:
    """What the formulas of one model may still expand to, and what they have."""

    def __init__(self, inputs: list[int]) -> None:
        """`inputs` has the size of each variable and datum."""
        self.inputs = sum(inputs)
        self.most, self.most_in_all = max([MOST_ENTRIES, *inputs]), MOST_EXPANDED + EXPANSION * self.inputs
        self.expanded = self.largest = self.multiplications = 0
        self.rows = 0
        """Of the constraints."""
        self.curved = 0
        """Entries of the arguments of atoms that are not affine."""
        self.repeated = 0
        """Characters that are read again, for the further entries of extrema."""

    @property
    def entries(self) -> int:
        """A measure of the work of reading. A thousand multiplications within a product of matrices count as one."""
        return self.inputs + self.expanded + self.multiplications // 1000

    def spend(self, written: int, read: int) -> None:
        require_size(written, self.most)
        self.expanded, self.largest = self.expanded + written + read, max(self.largest, written)
        if self.expanded > self.most_in_all:
            raise Misuse(f"by here the formulas expand to more than {self.most_in_all:,} entries, which is the limit")

    def repeat(self, characters: int, entries: int) -> None:
        self.repeated += characters
        if self.repeated > MOST_CHARACTERS:
            raise Misuse(
                f"an extremum counts once for each entry, and so the formulas have more than {MOST_CHARACTERS:,} "
                "characters, which is the limit"
            )
        self.spend(0, entries)

    def multiply(self, multiplications: int) -> None:
        self.multiplications += multiplications
        if self.multiplications > MOST_MULTIPLICATIONS:
            raise Misuse(
                f"products of constants take more than {MOST_MULTIPLICATIONS:.0e} multiplications, which is the limit. "
                "Write A @ (B @ x) for A @ B @ x"
            )
