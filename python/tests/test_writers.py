"""Models written by other programs give those programs' own answers."""

import dimod
import numpy as np
import pgmpy.readwrite
import pyagrum
import pytest
import stim
from dimod.serialization import coo
from numpy.testing import assert_allclose
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork

import bethe


def agrum_network():
    pyagrum.initRandom(1)
    return pyagrum.fastBN("z{no|yes}->c[3]<-b[4];d[5]->c->e<-z")


@pytest.mark.parametrize("extension", ["bif", "bifxml", "net", "xdsl", "uai", None])
def test_pyagrum(extension, tmp_path):
    network = source = agrum_network()
    if extension:
        pyagrum.saveBN(network, str(tmp_path / f"m.{extension}"))
        source = bethe.load(tmp_path / f"m.{extension}", "uai-pyagrum" if extension == "uai" else None)
    result = bethe.solve(source, evidence={"e": 1 if extension == "uai" else "1"}, solver="exact")
    for name in "zbcd":
        assert_allclose(
            result.marginal(name), pyagrum.getPosterior(network, evs={"e": 1}, target=name).toarray(), atol=1e-5
        )


@pytest.mark.parametrize("extension", ["bif", "net"])
def test_pyagrums_rows_of_counts(extension, tmp_path):
    network = pyagrum.fastBN("a->b")
    network.cpt("a").fillWith([6, 8])
    network.cpt("b").fillWith([2, 8, 29, 7])
    pyagrum.saveBN(network, str(tmp_path / f"m.{extension}"))
    if extension == "net":
        # Hugin's own format means what Hugin means.
        network.cpt("b").normalizeAsCPT()
    expected = pyagrum.getPosterior(network, evs={"b": 1}, target="a").toarray()
    assert_allclose(bethe.solve(tmp_path / f"m.{extension}", evidence={"b": "1"}).marginal("a"), expected)


def test_pyagrums_uai_warns_and_its_fields_are_taken(tmp_path):
    pyagrum.saveBN(agrum_network(), str(tmp_path / "m.uai"))
    with pytest.warns(bethe.AccuracyWarning, match="table-order"):
        bethe.solve(tmp_path / "m.uai", solver="exact")
    field = pyagrum.fastMRF("a[3]--b--c[4];c--d")
    assert_allclose(bethe.solve(field).marginal("c"), pyagrum.getPosterior(field, target="c").toarray())


@pytest.mark.parametrize("extension", ["bif", "xmlbif", "net", "xdsl", "uai"])
def test_pgmpy(extension, tmp_path):
    random, sizes = np.random.default_rng(0), {"k": 4, "z": 2, "b": 3, "c": 5}
    network = DiscreteBayesianNetwork([(parent, "c") for parent in "kzb"])
    network.add_cpds(*(TabularCPD(name, sizes[name], random.dirichlet([2] * sizes[name], 1).T) for name in "kzb"))
    network.add_cpds(TabularCPD("c", 5, random.dirichlet([2] * 5, 24).T, list("kzb"), [4, 2, 3]))
    path = tmp_path / f"m.{extension}"
    getattr(pgmpy.readwrite, f"{extension.upper()}Writer")(network).write(str(path))
    model = bethe.load(path)
    # Each variable has a state count of its own, which tells them apart where the file has no names.
    names = model.names or range(4)
    by_size = dict(zip(model.states.tolist(), names, strict=True))
    result = bethe.solve(model, evidence={by_size[5]: "1" if model.names else 1})
    for name in "kzb":
        expected = VariableElimination(network).query([name], {"c": 1}).values
        assert_allclose(result.marginal(by_size[sizes[name]]), expected, atol=1e-3 if extension == "net" else 1e-9)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_dimod(vartype, tmp_path):
    quadratic = dimod.BinaryQuadraticModel(
        {9: 0.5, 2: -1, 4: 0.25}, {(9, 2): 1.5, (2, 4): -0.75, (4, 9): 1}, 0, vartype
    )
    samples = dimod.ExactSolver().sample(quadratic)
    weights = np.exp(-samples.record.energy)
    first = weights @ (samples.record.sample == (1 if vartype == "SPIN" else 0)) / weights.sum()
    (tmp_path / "m.coo").write_text(coo.dumps(quadratic, vartype_header=True))
    quadratic.offset = 2
    for source, offset in [(tmp_path / "m.coo", 0), (quadratic, 2)]:
        result = bethe.solve(source, solver="exact")
        assert result.log_z == pytest.approx(np.log(weights.sum()) - offset)
        assert_allclose([result.marginal(variable)[0] for variable in samples.variables], first)


def test_stim(tmp_path):
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=12, after_clifford_depolarization=0.02
    )
    errors = circuit.detector_error_model(decompose_errors=True)
    assert "repeat" in str(errors)
    errors.to_file(tmp_path / "m.dem")
    detectors, observables, _ = errors.compile_sampler(seed=1).sample(200_000)
    model = bethe.load(tmp_path / "m.dem")
    assert model.variables == errors.num_observables + errors.num_detectors + errors.num_errors
    rates = np.hstack([observables, detectors]).mean(0)
    assert_allclose(bethe.solve(model, solver="exact").marginals[: len(rates), 1], rates, atol=5e-3)

    stim.write_shot_data_file(
        data=detectors[:200], path=tmp_path / "shots.01", format="01", num_detectors=errors.num_detectors
    )
    batch = bethe.Solver(model, solver="exact").solve_stacked(evidence=tmp_path / "shots.01")
    wrong = batch.marginals[:, 0].argmax(-1) != observables[:200, 0]
    assert wrong.sum() < observables[:200].sum() / 2


def test_names_reach_files_and_messages(tmp_path):
    network = agrum_network()
    (tmp_path / "seen.txt").write_text("z=yes\n")
    result = bethe.solve(network, evidence=tmp_path / "seen.txt", solver="exact")
    result.save(tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text().splitlines()[2] == "0,1,1.0,z,yes"
    with pytest.raises(ValueError, match="did you mean 'yes'"):
        bethe.solve(network, evidence={"z": "yess"})
