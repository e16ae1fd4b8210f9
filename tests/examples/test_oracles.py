"""The examples of docs/oracles.md draw their pictures, and their schemes beat the baselines. `make test-examples`
installs what they need."""

from importlib import import_module

import distributed
import pytest

from examples.oracles import cluster


@pytest.mark.parametrize(("name", "method"), [("simulator", "vaidya"), ("autodiff", "auto")])
def test_the_scheme_is_done_before_the_baselines(name, method, tmp_path):
    results = import_module(f"examples.oracles.{name}").main(tmp_path / "picture.png", most_calls=1000)
    statuses = [results[each].status for each in (method, "optimistic", "descent_ascent")]
    assert statuses == ["solved", "oracle_limit", "oracle_limit"]
    assert results[method].certificate.checked == "independent"
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_shards_answer_from_a_local_cluster(tmp_path):
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**local) as client:
        results = cluster.main(client, tmp_path / "picture.png", most_calls=170)
    solved, sampled = results["three_loop"], results["three_loop_vr"]
    assert (solved.status, results["descent_ascent"].status) == ("solved", "oracle_limit")
    assert sampled.oracle_calls["grad_f_i"] > 100
    assert sampled.certificate.lower <= solved.value <= sampled.certificate.upper
