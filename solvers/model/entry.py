"""The entry points of the `model` form."""

from collections.abc import Callable, Mapping

from solvers.arrays import Mat
from solvers.errors import ProblemError
from solvers.result import Progress, Result
from solvers.spec import MatrixInfo, Model, Options


def solve(
    model: Model,
    options: Options,
    matrices: Mapping[str, Mat],
    on_progress: Callable[[Progress], None] | None,
    should_stop: Callable[[], bool] | None,
    on_checkpoint: Callable[[Result], None] | None,
) -> Result:
    raise ProblemError.at("/model", "no scheme takes a model")


def check(model: Model, options: Options, uploaded: Mapping[str, MatrixInfo]) -> None:
    raise ProblemError.at("/model", "no scheme takes a model")
