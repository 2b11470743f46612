"""Predictions stay within --max-memory-mb. Memory is as tracemalloc counts it, arrays included."""

import gc
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.small_study import small_study

import surrogates
from surrogates.footprint import footprint
from surrogates.storage import dumps, loads
from uq_service.errors import InputError
from uq_service.models.surrogate import SurrogateModel
from uq_service.server.predicting import answer_bytes, predictions
from uq_service.server.surrogate_cache import SurrogateCache

MB = 1_000_000
X = np.random.default_rng(0).random((40, 2))
Y = np.sin(3 * X[:, 0]) + X[:, 1]


@cache
def process(runs):
    """The text of a Gaussian process in R and S, whose two factors take 16 runs² bytes."""
    fitted = surrogates.GaussianProcess(logarithm="none").fit(X, Y).surrogate_
    points = np.random.default_rng(1).uniform(-1, 1, (runs, 2))
    fit = replace(
        fitted.fits[0], points=points, values=np.zeros(runs), weights=np.zeros(runs), nugget=0.01
    )
    return dumps(replace(fitted, input_names=("R", "S"), fits=(fit,)))


def saved(folder, count, runs):
    paths = [folder / f"{number}.json" for number in range(count)]
    for path in paths:
        path.write_text(process(runs))
    return paths


@contextmanager
def traced():
    gc.collect()
    tracemalloc.start()
    try:
        yield tracemalloc.get_traced_memory
    finally:
        tracemalloc.stop()


def use(kept, path, work=0):
    with kept.lend(path, lambda _: work) as model:
        return weakref.ref(model.surrogate)


def curves():
    t = np.linspace(0, 1, 300)
    return surrogates.GaussianProcess().fit(X, np.outer(Y, t), curves={"T": t})


@pytest.mark.parametrize(
    "text",
    [
        lambda: process(600),
        lambda: dumps(curves()),
        lambda: dumps(surrogates.PolynomialChaos().fit(X, Y)),
        lambda: dumps(surrogates.Quadratic().fit(X, np.outer(Y, range(1, 31)))),
    ],
    ids=["process", "curves", "chaos", "quadratics"],
)
def test_the_footprint_bounds_what_a_surrogate_takes(text):
    text = text()
    loads(text).predict_with_band(X[:1])  # imports are no part of it
    with traced() as memory:
        surrogate = loads(text)
        gc.collect()
        tracemalloc.reset_peak()
        surrogate.predict_with_band(X[:1])
        gc.collect()
        held, peak = memory()
    size = footprint(surrogate)
    assert size.kept / 4 < held <= size.kept
    assert peak <= size.kept + size.building


def test_a_process_is_counted_by_its_factors_and_not_by_its_file():
    assert len(process(1000)) < 0.1 * MB
    assert footprint(loads(process(1000))).kept == pytest.approx(16 * 1000**2, rel=0.02)


def test_the_estimate_bounds_what_an_answer_takes():
    fitted = surrogates.Quadratic().fit(X, np.outer(Y, range(1, 11))).surrogate_
    model = SurrogateModel(replace(fitted, output_names=tuple("é" * 90 + c for c in "abcdefghij")))
    points = [{"x0": a, "x1": b} for a, b in np.tile(X, (25, 1)).tolist()]
    with traced() as memory:
        predictions(model, points).model_dump_json().encode()
        peak = memory()[1]
    assert peak <= answer_bytes(model, len(points)) - answer_bytes(model, 0) < 3 * peak


def test_many_loads_at_once_stay_within_the_bound(tmp_path):
    paths, kept = saved(tmp_path, 6, 600), SurrogateCache(20 * MB)  # 5.8 MB each
    with traced() as memory, ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda path: use(kept, path), paths * 2))
        held, peak = memory()
    assert 5.7 * MB < held < peak <= 20 * MB


def test_requests_for_one_surrogate_share_it(tmp_path):
    (path,), kept = saved(tmp_path, 1, 600), SurrogateCache(100 * MB)
    with ThreadPoolExecutor(4) as pool:
        first, *others = [found() for found in pool.map(lambda _: use(kept, path), range(4))]
    assert first is not None and all(other is first for other in others)


def test_the_least_recently_used_goes_first(tmp_path):
    (a, b, c), kept = saved(tmp_path, 3, 600), SurrogateCache(20 * MB)
    first, second, *_ = [use(kept, path) for path in (a, b, a, c)]
    assert first() is not None and second() is None


def test_a_request_waits_for_the_room_that_another_holds(tmp_path):
    (path,), kept = saved(tmp_path, 1, 100), SurrogateCache(10 * MB)
    second = threading.Thread(target=use, args=(kept, path, 6 * MB))
    with kept.lend(path, lambda _: 6 * MB):
        second.start()
        second.join(0.3)
        assert second.is_alive()
    second.join(60)
    assert not second.is_alive()


@pytest.mark.parametrize(
    ("runs", "bound", "work", "said"),
    [
        (3000, 100, 0, "^this surrogate may take 28[89] MB .* limit is 100 MB. Download"),
        (3000, 1, 0, "^reading this surrogate"),
        (100, 100, 100 * MB, "^this answer may take 100 MB .* Send fewer"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_taken(tmp_path, runs, bound, work, said):
    (path,), kept = saved(tmp_path, 1, runs), SurrogateCache(bound * MB)
    with traced() as memory, pytest.raises(InputError, match=said):
        try:
            use(kept, path, work)
        finally:
            assert memory()[1] < min(bound, 5) * MB


def test_a_deleted_surrogate_is_dropped_once_it_is_idle(tmp_path):
    (idle, busy), kept = saved(tmp_path, 2, 100), SurrogateCache(100 * MB)
    first, second = use(kept, idle), use(kept, busy)
    with kept.lend(busy, lambda _: 0):
        idle.unlink()
        busy.unlink()
        kept.forget_deleted()
        assert first() is None and second() is not None
    assert second() is None


def test_the_service_refuses_a_surrogate_past_its_limit_and_a_lost_one(service):
    steps = {"doe": {"method": "design", "size": 8}}
    steps |= {name: {"method": "quadratic", "data": "doe"} for name in ("large", "lost")}
    job = service.submit(small_study(name="outgrown", steps=steps))
    service.result(job)
    large, lost = sorted(service.workspace.glob("runs/outgrown-*/steps/*/*.surrogate.json"))
    large.write_text(process(6000))
    lost.unlink()

    def ask(step):
        body = {"points": [{"R": 0.5, "S": 0.5}]}
        return service.client.post(f"/jobs/{job}/steps/{step}/predict", json=body)

    assert ask("large").status_code == 422 and "limit is 700 MB" in ask("large").text
    assert ask("lost").status_code == 404 and str(service.workspace) not in ask("lost").text
    service.client.delete(f"/jobs/{job}")
    assert "there is no job" in ask("large").text
