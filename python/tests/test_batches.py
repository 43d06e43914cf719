import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pgmpy.factors.discrete import TabularCPD

import bethe

pytestmark = pytest.mark.filterwarnings("ignore::bethe.AccuracyWarning")
SAMPLES = Path(__file__).parents[2] / "tests/samples"
CASES = 20
RANDOM = np.random.default_rng(0)
GRID = bethe.Model.grid(RANDOM.normal(size=(3, 4, 3)), 0.3 * RANDOM.normal(size=(3, 3)))
NAMED = bethe.Model.from_factors(
    {"rain": ["no", "yes"], "grass": ["dry", "damp", "wet"], "hose": 2},
    [(["rain", "grass"], [[0, 1, 2], [2, 1, 0]]), (["hose", "grass"], [[0, 1, 1], [3, 0, 0]])]
    + [(["rain", "hose"], bethe.AtMostOne())],
)


@pytest.mark.parametrize(
    "cases",
    [
        {"unary": RANDOM.normal(size=(CASES, 3, 4, 3))},
        {"pairwise": 0.3 * RANDOM.normal(size=(CASES, 17, 3, 3))},
        {"pairwise": 0.3 * RANDOM.normal(size=(CASES, 3, 3)), "weights": RANDOM.normal(size=(CASES, 17))},
        {"pairwise": [bethe.Potts(at / CASES) for at in range(CASES)]},
        {"evidence": RANDOM.choice([0, 2, np.nan, np.nan, np.nan], size=(CASES, 3, 4))},
        {"evidence": [{(1, 1): at % 3} for at in range(CASES)], "soft_evidence": [{0: [1, 2, 3]}] * CASES},
    ],
    ids="+".join,
)
def test_stacked_arrays_hold_what_single_solves_give(cases):
    solver = bethe.Solver(GRID, tol=1e-10)
    batch = solver.solve_stacked(**cases, temperature=1.3)
    singles = [solver.solve(**{name: rows[at] for name, rows in cases.items()}, temperature=1.3) for at in range(CASES)]
    assert batch.converged.all() and batch[-1].kernels == "batch" and len(batch[2:5]) == 3
    for name in ["log_z", "marginals", "pair_marginals"]:
        assert_allclose(getattr(batch, name), [getattr(single, name) for single in singles], atol=1e-4)


def test_the_list_has_whole_results_and_takes_none_for_the_models_own_costs():
    unary = list(RANDOM.normal(size=(CASES, 3, 4, 3)))
    solver = bethe.Solver(GRID)
    results = solver.solve_batch(unary=unary)
    assert type(results) is list and results[3].to_dict().keys() == solver.solve().to_dict().keys()
    assert results[3].mean_spin is None and results[3].primal_residual < 1e-6
    assert solver.solve_batch(unary=[None, *unary])[0].log_z == pytest.approx(solver.solve().log_z)
    assert solver.solve_batch(unary=[]) == [] and solver.solve_stacked(unary=[]).marginals.shape == (0, 3, 4, 3)


def test_a_batch_warns_once_and_marks_its_failures():
    evidence = [{"rain": "yes", "hose": int(at == 4)} for at in range(CASES)]
    with pytest.warns(bethe.ConvergenceWarning, match="case 4") as caught:
        batch = bethe.Solver(NAMED).solve_stacked(evidence=evidence)
    assert len(caught) == 1 and batch.status[4] == "infeasible" and batch.converged.sum() == CASES - 1
    assert batch.marginals.shape == (CASES, 3, 3) and not batch.marginals[4].any()


def test_new_costs_and_temperatures_hold_for_one_call():
    table = 0.3 * RANDOM.normal(size=(3, 3))
    solver = bethe.Solver(GRID)
    before = solver.solve().log_z
    assert (
        solver.solve(pairwise=table, temperature=2).log_z == bethe.solve(GRID.with_pairwise(table), temperature=2).log_z
    )
    assert solver.solve().log_z == before


def test_evidence_may_be_missing():
    expected = bethe.solve(NAMED, evidence={"grass": "wet"}).log_z
    for evidence in [
        {"grass": "wet", "rain": None, "hose": float("nan")},
        np.array([np.nan, 2, np.nan]),
        np.array([None, 2, None]),
        np.ma.masked_equal([0, 2, 0], 0),
    ]:
        assert bethe.solve(NAMED, evidence=evidence).log_z == expected
    with pytest.raises(ValueError, match=r"evidence\[0\]: 2 is not one of 2 states"):
        bethe.solve(NAMED, evidence=np.array([2, 2, np.nan]))


def test_soft_evidence_takes_cpds_in_their_own_order():
    table = TabularCPD("rain", 2, [[0.9], [0.1]], state_names={"rain": ["yes", "no"]})
    assert (
        bethe.solve(NAMED, soft_evidence=[table]).log_z == bethe.solve(NAMED, soft_evidence={"rain": [0.1, 0.9]}).log_z
    )


def models():
    built_in = [
        "edwards-anderson:3x3,coupling=0.5",
        "heisenberg:2x2,coupling=1",
        "sensors:sigma=0.1,reach=1,count=4,steps=2",
    ]
    banded = bethe.Model.grid(np.arange(28.0).reshape(2, 2, 7) % 5, bethe.TruncatedLinear(1, 2)).with_weights(
        [1, 2, 0, 1]
    )
    return [GRID, NAMED, banded, *map(bethe.load, [*built_in, SAMPLES / "pump.uai"])]


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_models_and_results_pickle_and_copy(clone):
    for model in models():
        result = bethe.solve(model, factor_beliefs=True, joint_state=not model.is_quantum, refine=5)
        twin = clone(result)
        assert twin.to_dict() == result.to_dict() and twin.model.names == model.names
        assert bethe.solve(clone(model)).log_z == bethe.solve(model).log_z
        for name in ["marginals", "joint_state", "positions"]:
            assert_array_equal(getattr(twin, name), getattr(result, name))
        assert_array_equal(twin.factor_beliefs[-1], result.factor_beliefs[-1])
    batch = bethe.Solver(GRID).solve_stacked(unary=np.zeros((2, 12, 3)))
    assert_array_equal(clone(batch).marginals, batch.marginals)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_pickle_opens(version):
    stored = pickle.loads((SAMPLES / f"v{version}-results.pickle").read_bytes())
    assert stored[1].model.state_names["grass"] == ("dry", "damp", "wet") and len(stored) == len(models())
    for result in stored:
        fresh = bethe.solve(result.model, solver="exact", factor_beliefs=True)
        assert result.log_z == pytest.approx(fresh.log_z)
        assert_allclose(result.factor_beliefs[-1], fresh.factor_beliefs[-1], atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_other_processes_solve_models(method):
    expected = [bethe.solve(model).log_z for model in (GRID, NAMED)]
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert [result.log_z for result in pool.map_async(bethe.solve, [GRID, NAMED]).get(60)] == expected


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_after_a_fork_a_solver_works_and_a_gpu_raises_an_error():
    script = """
import os, signal, sys, bethe
devices = ["cpu"] if "BETHE_SKIP_GPU_TESTS" in os.environ else ["cpu", "gpu:0"]
solvers = [bethe.Solver("spin-glass:40x40x40,sigma=1", device=device, threads=2) for device in devices]
expected = [solver.solve().log_z for solver in solvers]
if os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
signal.alarm(120)
assert solvers[0].solve().log_z == expected[0]
for attempt in [solvers[-1].solve, lambda: bethe.solve("spin-glass:9x9,sigma=1", device="gpu:0")] * (len(devices) - 1):
    try:
        sys.exit(f"a GPU gave {attempt()}")
    except RuntimeError as error:
        assert "fork" in str(error)
attempt = solvers = None
os._exit(0)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert ran.returncode == 0, ran.stderr


def test_a_pandas_table_has_a_case_in_each_row():
    import pandas as pd

    table = pd.DataFrame({"grass": ["wet", None, "dry"], "hose": [1, 0, None]})
    cases = [{"grass": "wet", "hose": 1}, {"hose": 0}, {"grass": "dry"}]
    solver = bethe.Solver(NAMED)
    expected = solver.solve_stacked(evidence=cases).log_z
    assert len(set(expected)) == 3
    assert_array_equal(solver.solve_stacked(evidence=table).log_z, expected)
    assert_array_equal([result.log_z for result in solver.solve_batch(evidence=table)], expected)


def test_a_batch_has_marginals_by_name_and_the_beliefs_of_any_factor():
    random = np.random.default_rng(0)
    factors = [(["a", "b", "c"], random.normal(size=(2, 3, 2))), (["c", "a"], random.normal(size=(2, 2)))]
    solver = bethe.Solver(bethe.Model.from_factors({"a": 2, "b": 3, "c": 2}, factors), solver="exact")
    cases = [{"b": case % 3} for case in range(5)]
    batch = solver.solve_stacked(evidence=cases)
    for case, evidence in enumerate(cases):
        alone = solver.solve(evidence=evidence)
        np.testing.assert_allclose(batch.marginal("c")[case], alone.marginal("c"))
        for stacked, expected in zip(batch.factor_beliefs, alone.factor_beliefs, strict=True):
            np.testing.assert_allclose(stacked[case], expected)
