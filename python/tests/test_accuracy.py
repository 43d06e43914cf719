import warnings

import numpy as np
import pytest

import bethe

TABLES = {
    ("a",): [0.45, 0.55],
    ("a", "b"): [[0.4, 0.6], [0.95, 0.05]],
    ("a", "c"): [[0.85, 0.15], [0.15, 0.85]],
    ("b", "c", "d"): [[[0.99, 0.01], [0.1, 0.9]], [[0.15, 0.85], [0.01, 0.99]]],
}
DIAMOND = bethe.Model.from_factors(dict.fromkeys("abcd", 2), [(scope, -np.log(t)) for scope, t in TABLES.items()])
TRUTH = np.einsum("a,ab,ac,bcd->abcd", *TABLES.values())


def test_a_far_answer_warns_the_caller():
    with pytest.warns(bethe.AccuracyWarning, match="loops-matter: .*refine=") as caught:
        result = bethe.solve(DIAMOND)
    assert issubclass(bethe.AccuracyWarning, UserWarning) and caught[0].filename == __file__
    assert (result.exact, result.warnings, result.log_z_upper) == (False, ["loops-matter"], None)


def test_batches_and_warm_solves_get_only_the_free_checks():
    solver = bethe.Solver(DIAMOND)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solver.solve_batch(evidence=[None])[0].warnings == solver.solve(warm=True).warnings == []
        assert bethe.solve(DIAMOND, checks="free").warnings == []
    with pytest.warns(bethe.AccuracyWarning):
        solver.solve()


def test_refine_and_joints_go_by_names():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = bethe.solve(DIAMOND, refine=10, joint=[["d", "a"], ("b", "c", "a")])
    assert result.exact and result.log_z_lower <= 0 <= result.log_z_upper
    assert result.marginal("d") == pytest.approx(TRUTH.sum(axis=(0, 1, 2)))
    assert [(joint.scope, joint.exact) for joint in result.joints] == [(("d", "a"), True), (("b", "c", "a"), True)]
    assert result.joints[0].beliefs == pytest.approx(np.einsum("abcd->da", TRUTH))
    assert result.joints[1].beliefs == pytest.approx(np.einsum("abcd->bca", TRUTH))
    assert bethe.solve(DIAMOND, solver="exact", joint=["d", "a"]).joints[0].scope == ("d", "a")


@pytest.mark.parametrize("options", [{"joint": [["a", "z"]]}, {"joint": [["a", "a"]]}, {"joint": [[]]}, {"refine": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bethe.solve(DIAMOND, **options)
