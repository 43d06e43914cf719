import _thread
import itertools
import os
import signal
import threading
import time
import typing

import numpy as np
import pytest

import bethe

DEVICES = ["cpu"] if os.environ.get("BETHE_SKIP_GPU_TESTS") else ["cpu", "gpu"]
ENDLESS = {"solver": "bp", "max_iter": 10**9, "time_limit": 60}
GLASS = "spin-glass:50x50,sigma=5"


@pytest.mark.parametrize("device", DEVICES)
def test_the_papers_row(device):
    result = bethe.solve(bethe.load(GLASS), solver="badmm", device=device)
    assert (result.status, result.iterations) == ("converged", 261)
    assert result.free_energy == pytest.approx(-15034.679, abs=5e-4)
    assert result.device.startswith(device)
    assert result.pair_marginals.sum(axis=2) == pytest.approx(result.marginals[result.model.edges[:, 0]], abs=1e-3)


def test_a_tree_matches_enumeration():
    rng = np.random.default_rng(0)
    unary, edges, pairwise = rng.normal(size=(4, 3)), [(0, 1), (2, 1), (1, 3)], rng.normal(size=(3, 3, 3))
    costs = np.zeros((3,) * 4)
    for x in itertools.product(range(3), repeat=4):
        costs[x] = unary[range(4), x].sum() + sum(t[x[i], x[j]] for t, (i, j) in zip(pairwise, edges, strict=True))
    joint = np.exp(-costs)
    result = bethe.solve(bethe.Model(unary, edges, pairwise), joint_state=True)
    assert result.log_z == pytest.approx(np.log(joint.sum()))
    assert result.pair_marginals[1] == pytest.approx(joint.sum(axis=(0, 3)).T / joint.sum())
    assert tuple(result.joint_state) == np.unravel_index(costs.argmin(), costs.shape)


@pytest.mark.parametrize("device", DEVICES)
def test_a_solver_is_reused_and_keeps_nothing(device):
    rng = np.random.default_rng(1)
    first, table = rng.normal(size=(9, 7, 2)), [[0, 0.5], [0.7, 0]]
    second = first + 0.001
    second[3, 3, 0] += 0.01
    solver = bethe.Solver(bethe.Model.grid(first, table), device=device, tol=1e-10)
    batch = solver.solve_batch(unary=[first, second], evidence=[{(2, 5): 1}, None])
    fresh = bethe.solve(bethe.Model.grid(second, table), device=device, tol=1e-10)
    assert batch[0].marginal((2, 5)).tolist() == [0, 1]
    assert np.array_equal(batch[1].marginals, fresh.marginals)
    assert solver.solve(warm=True).iterations < fresh.iterations


def test_no_convergence_is_a_warning():
    with pytest.warns(bethe.ConvergenceWarning, match="iteration-limit") as caught:
        assert not bethe.solve(GLASS, max_iter=2).converged
    assert caught[0].filename == __file__


def test_an_infeasible_model_says_where():
    with pytest.warns(bethe.ConvergenceWarning, match="variable 0"):
        result = bethe.solve(bethe.Model([[0, np.inf]], [], []), evidence={0: 1})
    assert (result.status, result.log_z) == ("infeasible", None)
    with pytest.raises(ValueError, match="infeasible"):
        _ = result.marginals


def test_the_callback_sees_every_measurement_and_can_stop_the_run():
    seen = []
    bethe.solve(GLASS, solver="badmm", callback=seen.append)
    assert [progress.iteration for progress in seen] == list(range(1, 262, 10))
    with pytest.raises(ZeroDivisionError):
        bethe.solve(GLASS, callback=lambda _: 1 / 0, **ENDLESS)


@pytest.fixture
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and Python then leaves it so."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield threading.Timer(0.2, _thread.interrupt_main).start
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_ctrl_c_stops_a_read_that_would_never_end(tmp_path, ctrl_c):
    os.mkfifo(tmp_path / "m.uai")
    ctrl_c()
    with pytest.raises(KeyboardInterrupt):
        bethe.load(tmp_path / "m.uai")


def test_ctrl_c_stops_a_search_that_would_never_end(ctrl_c):
    ctrl_c()
    with pytest.raises(KeyboardInterrupt):
        bethe.best_state("edwards-anderson:12x12x12,coupling=1", max_iter=10**12)


def test_ctrl_c_from_another_thread_stops_the_run_and_saves_it(tmp_path, ctrl_c):
    """The timer's thread can run only if the GIL is released."""
    ctrl_c()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        bethe.solve(GLASS, checkpoint=tmp_path / "run", **ENDLESS)
    assert time.monotonic() - started < ENDLESS["time_limit"]
    assert bethe.solve(GLASS, solver="badmm", resume=tmp_path / "run", max_iter=10**9).iterations > 1
    with pytest.warns(bethe.ConvergenceWarning):
        as_saved = bethe.solve(GLASS, resume=tmp_path / "run", max_iter=0)
    assert as_saved.solver == "bp" and as_saved.iterations > 0


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"solver": "badm"}, ValueError, "solver: .*did you mean 'badmm'"),
        ({"tol": float("nan")}, ValueError, "tol"),
        ({"max_iter": -1}, ValueError, "max_iter"),
        ({"tolerance": 1}, TypeError, "tolerance"),
        ({"evidence": {9: 0}}, ValueError, "evidence: .*variable 9"),
        ({"evidence": {0: -1}}, ValueError, "evidence: .*state -1"),
        ({"soft_evidence": {0: [1, -1]}}, ValueError, "soft_evidence"),
        ({"device": "gpu:99"}, RuntimeError, "adapter"),
    ],
)
def test_a_bad_option_is_named(options, error, words):
    with pytest.raises(error, match=words):
        bethe.solve("ising:3x3,coupling=0.1", **options)


def test_a_series_of_temperatures_leaves_the_solver_as_it_was():
    solver = bethe.Solver("ising:20,coupling=0,field=1", temperature=4)
    results = solver.solve_temperatures(np.array([1, 2]))
    assert [result.mean_spin for result in results] == pytest.approx(np.tanh([1, 0.5]))
    assert solver.solve().mean_square_spin == pytest.approx(np.tanh(0.25) ** 2)
    with pytest.raises(ValueError, match="temperature"):
        solver.solve_temperatures([0])


def test_a_series_has_a_result_for_every_temperature():
    with pytest.warns(bethe.ConvergenceWarning):
        results = bethe.Solver("spin-glass:30x30,sigma=1", time_limit=0).solve_temperatures([3, 2, 1])
    assert [result.status for result in results] == ["time-limit"] * 3


def test_the_literal_types_have_the_words_of_the_library():
    assert len(bethe._native.WORDS) == 8
    for name, words in bethe._native.WORDS.items():
        assert list(typing.get_args(getattr(bethe._words, name))) == words


def test_a_checkpoint_that_cannot_be_saved_costs_no_answer(tmp_path):
    folder = tmp_path / "gone"
    folder.mkdir()
    with pytest.warns(RuntimeWarning, match="checkpoint was not saved"):
        result = bethe.solve(
            "spin-glass:20x20,sigma=0.3",
            checkpoint=folder / "run",
            callback=lambda _: folder.exists() and folder.rmdir(),
        )
    assert result.converged
