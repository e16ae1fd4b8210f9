"""What the service adds to a solve, in time and in memory, when matrices are uploaded.

python -m benchmarks.overhead [suite] [dense] [million] [image] [image_matrix]
"""

import contextlib
import io
import json
import statistics
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import httpx
import numpy as np
import psutil
import scipy.sparse as sp

from benchmarks.service import MIB, Row
from tests.referee.families import (
    SUITE,
    bilinear,
    isotropic_model,
    isotropic_problem,
    linear,
    plain,
    ridge,
    sparse_saddle,
)
from tests.service.live import Lab, Served
from tests.service.problems import file_of, upload

SIDE = 2048
LIMITS = {"image": {"SADDLED_MAX_JOB_MEMORY_BYTES": "2560MiB"}}


def uploaded(client: httpx.Client, item: Any) -> Any:
    """The same structure with each matrix stored in the service."""
    if isinstance(item, dict):
        return {name: uploaded(client, value) for name, value in item.items()}
    if isinstance(item, list):
        return [uploaded(client, value) for value in item]
    return upload(client, io.BytesIO(file_of(item))) if sp.issparse(item) or np.ndim(item) == 2 else item


def solve(
    client: httpx.Client, problem: Any, tolerance: float, repeats: int = 1, form: str = "problem"
) -> tuple[float, float, float]:
    """Seconds of uploading, of solving, and of all else from sending the request to having the answer's last byte."""
    began = time.perf_counter()
    problem = uploaded(client, problem)
    uploading, times = time.perf_counter() - began, []
    body = json.dumps({form: plain(problem), "options": {"tolerance": tolerance, "time_limit": 900}})
    for _ in range(repeats):
        began = time.perf_counter()
        reply = client.post("/v1/jobs?wait=60", content=body).raise_for_status()
        path = reply.headers["location"]
        while b'"finished_at":null' in reply.content[:400]:
            reply = client.get(path, params={"wait": 60}).raise_for_status()
        took, job = time.perf_counter() - began, reply.json()
        assert job["result"] and job["result"]["status"] == "solved", job["error"] or job["result"]["message"]
        times.append((job["result"]["solve_seconds"], took - job["result"]["solve_seconds"]))
    solving, added = map(statistics.median, zip(*times, strict=True))
    return uploading, solving, added


@contextlib.contextmanager
def peaks(served: Served) -> Iterator[dict[str, float]]:
    """The largest resident size of any one process of each part, in MiB, sampled every 5 ms."""
    parts = {name: served.child(name) for name in ("api", "store", "worker")}
    found, done = dict.fromkeys(parts, 0.0), threading.Event()

    def sample() -> None:
        while not done.wait(0.005):
            for name, part in parts.items():
                for process in (part, *part.children(recursive=True)):
                    with contextlib.suppress(psutil.Error):
                        found[name] = max(found[name], process.memory_info().rss / MIB)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield found
    finally:
        done.set()
        sampler.join()


def timing(uploading: float, solving: float, added: float) -> str:
    return f"upload {uploading:.2f} s, solve {solving:.2f} s, the service adds {added:.3f} s"


def suite(served: Served) -> Iterator[Row]:
    for name, (make, tolerance) in SUITE.items():
        times = solve(served.client, make(np.random.default_rng(0)), tolerance, repeats=3)
        yield f"{name}: {timing(*times)} (at most 0.5)", times[2] <= 0.5


def dense(served: Served) -> Iterator[Row]:
    rng, dim = np.random.default_rng(0), 5000
    matrix = rng.normal(size=(dim, dim)) / dim**0.5
    terms = {name: [ridge(1.0), linear(rng.normal(size=dim))] for name in "fh"}
    with peaks(served) as found:
        problem = {"x": {"dim": dim}, "y": {"dim": dim}, **terms, "coupling": [bilinear(matrix)]}
        times = solve(served.client, problem, 1e-6)
    yield f"dense 5,000 by 5,000: {timing(*times)}", True
    for name, peak in found.items():
        ratio = peak * MIB / matrix.nbytes
        yield f"  {name}: peak {peak:.0f} MiB, {ratio:.1f} times the matrix (at most 3)", ratio <= 3


def million(served: Served) -> Iterator[Row]:
    times = solve(served.client, sparse_saddle(np.random.default_rng(0), 10**6), 1e-6)
    yield f"sparse, a million variables a side and ten million entries: {timing(*times)}", True


def _denoising(served: Served, stated: dict[str, Any], form: str) -> Iterator[Row]:
    with peaks(served) as found:
        times = solve(served.client, stated, 1e-4, form=form)
    yield f"isotropic total variation, {SIDE:,} by {SIDE:,}, as a {form}: {timing(*times)}", True
    for name, peak in found.items():
        yield f"  {name}: peak {peak:.0f} MiB (at most 1,024)", peak <= 1024


def _noisy_image() -> Any:
    rng = np.random.default_rng(0)
    return np.kron(rng.uniform(size=(32, 32)), np.ones((SIDE // 32,) * 2)) + 0.1 * rng.normal(size=(SIDE, SIDE))


def image(served: Served) -> Iterator[Row]:
    return _denoising(served, isotropic_model(_noisy_image()), "model")


def image_matrix(served: Served) -> Iterator[Row]:
    return _denoising(served, isotropic_problem(_noisy_image()), "problem")


def main() -> int:
    parts, passed = {part.__name__: part for part in (suite, dense, million, image, image_matrix)}, True
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with Lab() as lab:
            served = lab.serve(embedded=True, **LIMITS.get(name, {}))
            upload(served.client, b"1 2\n3 4\n")  # the first upload may wait for the end of the start-up
            for text, met in parts[name](served):
                print("ok  " if met else "MISS", text, flush=True)
                passed &= met
    return not passed


if __name__ == "__main__":
    sys.exit(main())
