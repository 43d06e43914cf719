import pickle

import numpy as np
import pytest

import bethe

GLASS = "edwards-anderson:5x4,coupling=1,field=0.3"


def test_chains_agree_with_the_exact_answer_within_their_errors():
    truth = bethe.solve(GLASS, solver="exact", evidence={6: 0})
    result = bethe.sample(GLASS, evidence={6: 0}, exact=False, max_iter=20000, factor_beliefs=True, draws=40)
    assert (result.status, result.exact, result.iterations) == ("sampled", False, 20000)
    assert result.marginal_errors.shape == result.marginals.shape == truth.marginals.shape
    assert np.all(np.abs(result.marginals - truth.marginals) <= 6 * result.marginal_errors + 1e-12)
    assert result.marginal_errors.max() < 0.01
    assert abs(result.log_z - truth.log_z) < 5 * result.errors["log_z"] < 0.2
    assert result.factor_belief_errors[0].shape == result.factor_beliefs[0].shape
    assert result.draws.shape == (40, *result.marginals.shape[:-1])
    assert not result.draws[:, 6].any()


def test_a_small_model_is_drawn_exactly():
    result = bethe.sample(GLASS, draws=4000)
    assert result.exact
    assert result.errors["log_z"] == 0
    np.testing.assert_allclose(result.draws.mean(axis=0), result.marginals[..., 1], atol=0.035)


def test_a_sampled_result_survives_pickling():
    result = bethe.sample(GLASS, exact=False, max_iter=5000, factor_beliefs=True, draws=3)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.status, copy.errors, copy.updates) == ("sampled", result.errors, result.updates)
    assert copy.correlation == result.correlation
    np.testing.assert_array_equal(copy.draws, result.draws)
    np.testing.assert_array_equal(copy.marginal_errors, result.marginal_errors)
    np.testing.assert_array_equal(copy.factor_belief_errors, result.factor_belief_errors)


def test_an_archive_has_errors_and_draws(tmp_path):
    result = bethe.sample(GLASS, exact=False, max_iter=5000, draws=3)
    result.save(tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz") as arrays:
        np.testing.assert_array_equal(arrays["marginal_errors"], result.marginal_errors.reshape(20, 2))
        np.testing.assert_array_equal(arrays["draws"], result.draws.reshape(3, 20))


def test_a_series_has_the_closed_form_of_an_ising_ring():
    temperatures = np.array([3.0, 1.0, 2.0])
    results = bethe.sample("ising:200,coupling=1,periodic", temperatures=temperatures, exact=False, max_iter=8000)
    for result, temperature in zip(results, temperatures, strict=True):
        assert abs(result.energy + 200 * np.tanh(1 / temperature) / temperature) < 5 * result.errors["energy"]
        assert abs(result.correlation[2] - np.tanh(1 / temperature) ** 2) < 5 * result.errors["correlation"][2]


def test_chains_that_have_not_mixed_warn_and_bad_options_are_named():
    with pytest.warns(bethe.ConvergenceWarning, match="unmixed"):
        bethe.sample("edwards-anderson:12x12x12,coupling=4,periodic", max_iter=200)
    with pytest.raises(TypeError, match="solver"):
        bethe.sample(GLASS, solver="bp")
    with pytest.raises(ValueError, match="temperature"):
        bethe.sample(GLASS, temperatures=[1, -1])
