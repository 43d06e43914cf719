import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bethe


def hard(is_allowed):
    return 0 if is_allowed else math.inf


def noisy_or(*values):
    silence = 0.9 * 0.8 ** values[0] * 0.5 ** values[1] * 0.3 ** values[2]
    return -math.log(1 - silence if values[3] else silence)


GATES = [
    (bethe.Parity(), lambda *values: hard(sum(values) % 2 == 0)),
    (bethe.Parity(odd=True), lambda *values: hard(sum(values) % 2)),
    (bethe.Clause([True, False, True, True]), lambda *values: hard(values != (0, 1, 0, 0))),
    (bethe.Clause([0, 0, 1, 0], weight=2), lambda *values: 2 * (values == (1, 1, 0, 1))),
    (bethe.Or(), lambda *values: hard(any(values[:3]) == values[3])),
    (bethe.And(), lambda *values: hard(all(values[:3]) == values[3])),
    (bethe.AtMostOne(), lambda *values: hard(sum(values) <= 1)),
    (bethe.ExactlyOne(), lambda *values: hard(sum(values) == 1)),
    (bethe.NoisyOr([0.2, 0.5, 0.7], leak=0.1), noisy_or),
]


@pytest.mark.parametrize(("gate", "cost"), GATES, ids=lambda value: type(value).__name__)
def test_a_gate_is_its_table(gate, cost):
    table = np.reshape([cost(*values) for values in itertools.product([0, 1], repeat=4)], (2,) * 4)
    unary = [([name], [0, field]) for name, field in zip("abcd", [0.3, -0.5, 1, 0.1], strict=True)]
    found, expected = (
        bethe.solve(bethe.Model.from_factors(dict.fromkeys("abcd", 2), [*unary, ("cabd", own)]), factor_beliefs=True)
        for own in (gate, table)
    )
    assert found.log_z == pytest.approx(expected.log_z)
    assert_allclose(found.factor_beliefs[0], expected.factor_beliefs[0], atol=1e-12)


@pytest.mark.filterwarnings("ignore::bethe.AccuracyWarning")
@pytest.mark.parametrize(("band", "cap"), [(bethe.Potts(0.4), 1), (bethe.TruncatedLinear(0.4, 2.5), 2.5)])
def test_a_band_is_its_table_wherever_it_is_given(band, cap):
    unary = np.random.default_rng(0).normal(size=(3, 4, 7))
    dense = bethe.Model.grid(unary, 0.4 * np.minimum(abs(np.subtract.outer(range(7), range(7))), cap))
    flat = unary.reshape(12, 7)
    factors = [*(([at], costs) for at, costs in enumerate(flat)), *((edge, band) for edge in dense.edges.tolist())]
    for model in [
        bethe.Model.grid(unary, band),
        bethe.Model(flat, dense.edges, band),
        bethe.Model.from_factors([7] * 12, factors),
        bethe.Model.grid(unary, np.zeros((7, 7))).with_pairwise(band),
    ]:
        assert bethe.solve(model).log_z == pytest.approx(bethe.solve(dense).log_z, abs=1e-6)


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (([0, 1], bethe.NoisyOr([0.5, 0.5])), "over 3 variables"),
        (([0, 1], bethe.NoisyOr([2])), "probabilities"),
        (([0, 1], bethe.Clause([1, 2])), "True or False"),
        (([0, 2], bethe.Parity()), "takes two"),
        (([0, 2], bethe.Potts()), "state counts"),
        (([], bethe.Or()), "at least 1"),
    ],
)
def test_a_bad_factor_is_named(factor, words):
    with pytest.raises(ValueError, match=rf"factors\[0\].*{words}"):
        bethe.Model.from_factors([2, 2, 3], [factor])


def test_only_a_wide_factor_lacks_beliefs():
    model = bethe.Model.from_factors([2] * 20, [(range(20), bethe.Parity()), ([0, 1], np.eye(2))])
    wide, pair = bethe.solve(model, factor_beliefs=True, checks="free").factor_beliefs
    assert wide is None and pair[0, 0] == pytest.approx(1 / (2 + 2 * math.e), abs=1e-3)
