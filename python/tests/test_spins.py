"""Spins and weights, from arrays and from archives that NumPy wrote."""

import itertools

import numpy as np
import pytest

import bethe

RANDOM = np.random.default_rng(1)
FIELDS, COUPLINGS = RANDOM.normal(size=(3, 4)), RANDOM.normal(size=17)
EDGES = bethe.Model.grid(np.zeros((3, 4, 2)), np.zeros((2, 2))).edges
SPINS = {"fields": FIELDS.ravel(), "couplings": COUPLINGS}
TABLES = {"unary": np.outer(FIELDS, [-1, 1]), "pairwise": [[-1, 1], [1, -1]]}
LATTICE = {"lattice": [4, 3, 1, 0]}


def by_brute_force(couplings):
    spins = np.array(list(itertools.product([1, -1], repeat=12)))
    return np.log(np.exp(spins @ FIELDS.ravel() + (spins[:, EDGES[:, 0]] * spins[:, EDGES[:, 1]]) @ couplings).sum())


def solved(tmp_path, **arrays):
    np.savez(tmp_path / "model.npz", **arrays)
    return bethe.solve(bethe.load(tmp_path / "model.npz"), solver="exact")


@pytest.mark.parametrize("dtype", [np.float32, np.float64, ">f4"])
def test_spins_match_brute_force(tmp_path, dtype):
    fields, couplings = FIELDS.astype(dtype), COUPLINGS.astype(dtype)
    results = [
        bethe.solve(bethe.Model.spins(fields, couplings), solver="exact"),
        bethe.solve(bethe.Model.spins(fields.ravel(), couplings, EDGES), solver="exact"),
        bethe.solve(bethe.Model(edges=EDGES, **TABLES).with_weights(couplings), solver="exact"),
        solved(tmp_path, format_version=2, fields=fields.ravel(), couplings=couplings, edges=EDGES),
        solved(tmp_path, format_version=2, fields=fields.ravel(), couplings=couplings, **LATTICE),
        solved(tmp_path, format_version=2, weights=couplings, **TABLES, **LATTICE),
    ]
    assert [result.log_z for result in results] == pytest.approx([by_brute_force(COUPLINGS)] * 6, abs=1e-5)
    assert results[0].marginals.shape == (3, 4, 2)
    assert not any(result.notes for result in results)


def test_the_version_decides_what_is_read(tmp_path):
    weighted = {"weights": COUPLINGS, "edges": EDGES, **TABLES}
    assert solved(tmp_path, format_version=1, **weighted).log_z == pytest.approx(by_brute_force(np.ones(17)))
    unmarked = solved(tmp_path, **weighted)
    assert unmarked.log_z == pytest.approx(by_brute_force(COUPLINGS))
    assert "no format_version" in unmarked.notes[0]
    both = solved(tmp_path, edges=EDGES, **TABLES, **SPINS)
    assert both.log_z == pytest.approx(by_brute_force(np.ones(17)))
    assert "ignored" in both.notes[0]


def test_version_2_is_written_only_when_it_is_used(tmp_path):
    def saved(model):
        model.save(tmp_path / "model.npz")
        return dict(np.load(tmp_path / "model.npz"))

    assert saved(bethe.load("ising:4x3,coupling=1"))["format_version"] == 1
    compact = saved(bethe.Model.spins(FIELDS.astype("f4"), COUPLINGS.astype("f4")))
    assert set(compact) == {"format_version", "lattice", "fields", "couplings"}
    assert compact["format_version"] == 2 and compact["couplings"].dtype == np.float32


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"format_version": 1, **SPINS, "edges": EDGES}, "no array 'unary'"),
        ({"format_version": 2, **SPINS, **TABLES, **LATTICE}, "some of each"),
        ({"format_version": 3, **SPINS, **LATTICE}, "reads 1 and 2"),
        ({"fields": FIELDS.ravel(), **LATTICE}, "no array 'couplings'"),
        ({**SPINS, "lattice": [4, 3]}, "lattice: expected four"),
        ({**SPINS, "lattice": [4, 4, 1, 0]}, "16 sites"),
        ({**SPINS, "lattice": [4, 3, 1, 1]}, "couplings: .* 24; found 17"),
        ({**SPINS, **LATTICE, "fields": FIELDS}, "fields: .* one dimension"),
        ({**SPINS, **LATTICE, "weights": COUPLINGS}, "weights: "),
        ({**TABLES, **LATTICE, "weights": COUPLINGS * np.inf}, "weights: entry 0"),
    ],
)
def test_a_bad_archive_is_refused_by_name(tmp_path, arrays, message):
    with pytest.raises(ValueError, match=message):
        solved(tmp_path, **arrays)
