"""The joint state of least cost."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest

import bethe


def test_it_matches_brute_force_on_a_grid_at_a_temperature():
    random = np.random.default_rng(0)
    unary, table = random.normal(size=(3, 3, 3)), random.normal(size=(3, 3))
    model = bethe.Model.grid(unary, table)
    joints = np.array([joint for joint in itertools.product(range(3), repeat=9) if joint[5] == 1])
    costs = unary.reshape(9, 3)[range(9), joints].sum(1) + table[tuple(joints[:, model.edges].T)].sum(0)
    best = bethe.best_state(model, evidence={(1, 2): 1}, temperature=2)
    assert (best.status, best.state((1, 2))) == ("optimal", 1)
    assert best.joint_state.tolist() == joints[costs.argmin()].reshape(3, 3).tolist()
    assert [best.map_cost, best.map_lower_bound] == pytest.approx([costs.min() / 2] * 2)


def test_states_keep_their_names_and_are_saved(tmp_path):
    model = bethe.Model.from_factors(
        {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
        [(["rain"], -np.log([0.8, 0.2])), (["rain", "grass"], -np.log([[0.9, 0.1], [0.1, 0.9]]))],
    )
    best = bethe.best_state(model, evidence={"grass": "wet"})
    assert (best.state("rain"), best.map_cost) == ("yes", pytest.approx(-np.log(0.18)))
    best.save(tmp_path / "best.npz")
    assert np.load(tmp_path / "best.npz")["map"].tolist() == [1, 1]


def test_with_no_allowed_state_it_warns():
    ring = bethe.Model(np.zeros((3, 2)), [[0, 1], [1, 2], [2, 0]], [[np.inf, 0], [0, np.inf]])
    with pytest.warns(bethe.ConvergenceWarning, match="infeasible"):
        best = bethe.best_state(ring)
    assert (best.status, best.joint_state, best.map_cost) == ("infeasible", None, None)
    with pytest.raises(ValueError, match="no joint state"):
        best.state(0)


@pytest.mark.parametrize("version", [1, 2])
def test_it_is_pickled_and_a_stored_pickle_opens(version):
    stored = pickle.loads((Path(__file__).parents[2] / f"tests/samples/v{version}-best.pickle").read_bytes())
    fresh = bethe.best_state(stored.model)
    assert (stored.status, stored.map_cost, stored.state("grass")) == ("optimal", fresh.map_cost, fresh.state("grass"))
    assert pickle.loads(pickle.dumps(fresh)).to_dict() == fresh.to_dict()
