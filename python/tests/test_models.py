from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from pgmpy.factors.discrete import DiscreteFactor, TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork, DiscreteMarkovNetwork

import bethe

UNARY = np.array([[0, 1, 2], [3, 0, 1], [1, 1, 0], [2, 0, 0]])
EDGES = np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
PAIRWISE = np.arange(36).reshape(4, 3, 3) ** 2 % 3
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def log_z(model):
    return bethe.solve(model, tol=1e-10).log_z


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "u8", "f2", "f4", ">f8", "c8"])
@pytest.mark.parametrize("arrange", [np.ascontiguousarray, np.asfortranarray, lambda a: a.repeat(2, axis=0)[::2]])
def test_any_type_and_order_gives_the_same_model(dtype, arrange, tmp_path):
    given = {"unary": UNARY, "edges": EDGES, "pairwise": PAIRWISE}
    arrays = {name: arrange(array.astype(dtype)) for name, array in given.items()}
    np.savez_compressed(tmp_path / "m.npz", **arrays)
    assert log_z(bethe.Model(**arrays)) == log_z(bethe.load(tmp_path / "m.npz")) == log_z(bethe.Model(**given))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"unary": UNARY.ravel()}, "unary: expected the shape"),
        ({"unary": UNARY * np.nan}, "unary: entry 0 is NaN"),
        ({"unary": [[0, 1], [2]]}, "unary: not a rectangular"),
        ({"unary": "text"}, "unary: expected numbers"),
        ({"edges": EDGES.T}, "edges: expected the shape"),
        ({"edges": [[0, 1], [2, 2], [2, 3], [3, 0]]}, r"edges\[1\]: a self-loop"),
        ({"edges": EDGES + 1}, r"edges\[2\]: variable 4 is out of range"),
        ({"edges": EDGES - 1}, r"edges\[0\]: -1 is out of range"),
        ({"edges": EDGES + 0.5}, r"edges\[0\]"),
        ({"pairwise": PAIRWISE[:3]}, "pairwise: expected the shape"),
        ({"pairwise": PAIRWISE - np.inf}, "pairwise: entry 0 is -inf"),
    ],
)
def test_a_bad_array_is_named_in_memory_and_in_a_file(change, words, tmp_path):
    arrays = {"unary": UNARY, "edges": EDGES, "pairwise": PAIRWISE, **change}
    with pytest.raises(ValueError, match=words):
        bethe.Model(**arrays)
    if all(isinstance(array, np.ndarray) for array in arrays.values()):
        np.savez(tmp_path / "m.npz", **arrays)
        with pytest.raises(ValueError, match=f"m.npz: {next(iter(change))}"):
            bethe.load(tmp_path / "m.npz")


def test_a_missing_file_is_the_usual_error():
    with pytest.raises(FileNotFoundError):
        bethe.load("missing.uai")


def test_a_grid_is_the_model_with_those_edges():
    unary, table = np.random.default_rng(0).normal(size=(3, 4, 5, 2)), [[0, 0.3], [0.8, 0.1]]
    sites = np.arange(60).reshape(3, 4, 5)
    edges = np.concatenate([np.stack([sites, np.roll(sites, -1, axis)], -1).reshape(-1, 2) for axis in range(3)])
    grid = bethe.solve(bethe.Model.grid(unary, table, periodic=True), tol=1e-11)
    listed = bethe.solve(bethe.Model(unary.reshape(60, 2), edges, table), tol=1e-11)
    assert grid.marginals == pytest.approx(listed.marginals.reshape(3, 4, 5, 2), abs=1e-5)


def test_factors_keep_names_and_mixed_state_counts():
    model = bethe.Model.from_factors({"a": ["no", "yes"], "b": 3}, [(["a", "b"], -np.log([[1, 2, 3], [4, 5, 6]]))])
    result = bethe.solve(model, soft_evidence={"a": [3, 1]})
    assert result.marginals * 33 == pytest.approx(np.array([[18, 15, 0], [7, 11, 15]]))
    assert result.factor_beliefs[0] * 33 == pytest.approx(np.array([[3, 6, 9], [4, 5, 6]]))
    assert result.pair_marginals[0, :2] == pytest.approx(result.factor_beliefs[0])
    assert bethe.solve(model, evidence={"a": "yes"}).marginal("b") * 15 == pytest.approx([4, 5, 6])


def test_networkx_keeps_names_and_directions():
    graph = nx.DiGraph()
    graph.add_node("b")
    graph.add_edge("a", "b", pairwise=-np.log([[1, 2, 3], [4, 5, 6]]))
    assert bethe.solve(graph).marginal("a") * 21 == pytest.approx([6, 15])
    with pytest.raises(ValueError, match="DiGraph"):
        bethe.solve(graph.to_undirected())
    ring = nx.cycle_graph(4)
    ring.graph["pairwise"] = -np.log([[2, 1], [1, 2]])
    assert log_z(ring) == pytest.approx(4 * np.log(3))


def test_a_pgmpy_tree_gives_pgmpys_own_marginals():
    network = DiscreteBayesianNetwork([("rain", "wet"), ("hose", "wet"), ("wet", "slip")])
    names = {"rain": ["none", "light", "heavy"], "hose": ["off", "on"], "wet": ["dry", "wet"], "slip": [True, False]}
    wet = [[1, 0.2, 0.4, 0.1, 0.05, 0], [0, 0.8, 0.6, 0.9, 0.95, 1]]
    network.add_cpds(
        TabularCPD("rain", 3, [[0.6], [0.3], [0.1]], state_names=names),
        TabularCPD("hose", 2, [[0.7], [0.3]], state_names=names),
        TabularCPD("wet", 2, wet, ["rain", "hose"], [3, 2], state_names=names),
        TabularCPD("slip", 2, [[0.01, 0.3], [0.99, 0.7]], ["wet"], [2], state_names=names),
    )
    evidence = {"slip": True, "hose": "off"}
    result = bethe.solve(network, evidence=evidence)
    for variable in ["rain", "wet"]:
        expected = VariableElimination(network).query([variable], evidence, show_progress=False)
        assert result.marginal(variable) == pytest.approx(expected.values, abs=1e-12)
        assert list(result.model.state_names[variable]) == expected.state_names[variable]


def test_a_pgmpy_markov_network_gives_its_partition_function():
    network = DiscreteMarkovNetwork([("a", "b")])
    network.add_factors(DiscreteFactor(["b", "a"], [3, 2], [1, 2, 3, 4, 5, 6]))
    assert bethe.solve(network).marginal("a") * 21 == pytest.approx([9, 12])


def test_quantum_models_match_numpys_diagonalisation():
    sites, pair = np.array([0.4 * X, 0.3 * Y - 0.2 * Z]), np.kron(X, Y) - 0.5 * np.kron(Z, Z)
    values, vectors = np.linalg.eigh(pair + np.kron(sites[0], np.eye(2)) + np.kron(np.eye(2), sites[1]))
    density = (vectors * np.exp(-values)) @ vectors.conj().T / np.exp(-values).sum()
    terms = [(0.4, "X", [0]), (0.3, "Y", [1]), (-0.2, "Z", [1]), (1, "YX", [1, 0]), (-0.5, "ZZ", [0, 1])]
    graph = nx.DiGraph([(0, 1, {"pairwise": pair})])
    nx.set_node_attributes(graph, dict(enumerate(sites)), "unary")
    models = [bethe.Model(sites, [[0, 1]], pair), bethe.Model.grid(sites, pair), bethe.Model.from_paulis(2, terms)]
    for model in [*models, graph]:
        for solver in ["auto", "exact"]:
            result = bethe.solve(model, solver=solver, tol=1e-11)
            assert result.pair_marginals[0] == pytest.approx(density, abs=1e-5)
            assert result.marginals[1] == pytest.approx(density[:2, :2] + density[2:, 2:], abs=1e-5)
    with pytest.raises(ValueError, match=r"unary\[1\]: not Hermitian"):
        bethe.Model([X, [[0, 1], [0, 0]]], [[0, 1]], pair)


def test_numpy_reads_our_results_and_they_keep_the_arrays_of_version_1(tmp_path):
    samples = Path(__file__).parents[2] / "tests" / "samples"
    result = bethe.solve(samples / "pump.uai", joint_state=True)
    result.save(tmp_path / "r.npz")
    with np.load(tmp_path / "r.npz") as fresh, np.load(samples / "v1-result.npz") as stored:
        assert np.array_equal(fresh["marginals"], result.marginals)
        assert all((fresh[name].dtype, fresh[name].ndim) == (array.dtype, array.ndim) for name, array in stored.items())


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("shape", "neighbours", "axes"), [((4, 3), 8, 2), ((3, 4, 3), 18, 2), ((3, 1, 4), 26, 3)])
def test_a_grid_joins_the_sites_that_are_one_step_apart(shape, neighbours, axes, periodic):
    sites = np.array(list(np.ndindex(shape)))
    gaps = abs(sites[:, None] - sites[None])
    gaps = np.minimum(gaps, shape - gaps) if periodic else gaps
    expected = np.argwhere(np.triu((gaps.max(-1) == 1) & (gaps.sum(-1) <= axes)))
    unary = np.random.default_rng(0).normal(size=(*shape, 3))
    grid = bethe.Model.grid(unary, bethe.Potts(0.1), periodic=periodic, neighbours=neighbours)
    assert sorted(np.sort(grid.edges).tolist()) == expected.tolist()
    listed = bethe.solve(bethe.Model(unary.reshape(-1, 3), expected, 0.1 * (1 - np.eye(3))), tol=1e-11)
    assert bethe.solve(grid, tol=1e-11).marginals == pytest.approx(listed.marginals.reshape(unary.shape), abs=1e-5)


@pytest.mark.parametrize("neighbours", [6, 0, -8])
def test_a_count_of_neighbours_must_suit_the_grid(neighbours):
    with pytest.raises(ValueError, match="neighbours"):
        bethe.Model.grid(np.zeros((3, 3, 2)), np.eye(2), neighbours=neighbours)
