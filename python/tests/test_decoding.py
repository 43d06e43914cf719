import numpy as np
import pytest
import scipy.sparse
import sinter
import stim

import bethe


def surface_code(distance, noise):
    kinds = ["after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability"]
    noises = dict.fromkeys(kinds, noise)
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=distance, **noises)


def test_below_the_threshold_a_larger_surface_code_makes_fewer_errors():
    wrong = []
    for distance in (3, 5):
        circuit = surface_code(distance, 0.003)
        syndromes, flips = circuit.compile_detector_sampler(seed=1).sample(8000, separate_observables=True)
        predictions = bethe.Decoder(circuit.detector_error_model(decompose_errors=True)).decode_batch(syndromes)
        assert predictions.dtype == np.uint8
        wrong.append((predictions != flips).mean())
    # Matching has about 0.5% and 0.25%.
    assert wrong[1] < wrong[0] < 0.008
    assert wrong[1] < 0.003


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_array])
def test_a_matrix_gets_errors_that_meet_their_syndromes(form):
    random = np.random.default_rng(0)
    matrix = (random.random((70, 130)) < 0.04).astype(int)
    matrix[-1] = matrix[0]
    syndromes = (random.random((300, 130)) < 0.08) @ matrix.T % 2
    syndromes[17, -1] ^= 1
    decoder = bethe.Decoder(form(matrix), priors=0.08)
    with pytest.warns(bethe.SyndromeWarning, match="17"):
        errors = decoder.decode_batch(syndromes)
    assert decoder.impossible.tolist() == [17]
    assert np.flatnonzero((errors @ matrix.T % 2 != syndromes).any(axis=1)).tolist() == [17]
    assert (decoder.decode(syndromes[3]) == errors[3]).all()
    assert decoder.decode_batch(syndromes[:0]).shape == (0, 130)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="priors"):
        bethe.Decoder(np.eye(3))
    with pytest.raises(ValueError, match="only 0 and 1"):
        bethe.Decoder(2 * np.eye(3), priors=0.1)
    decoder = bethe.Decoder(np.eye(3), priors=[0.1, 0.2, 0.3])
    with pytest.raises(ValueError, match=r"\(shots, 3\), found \(2, 4\)"):
        decoder.decode_batch(np.zeros((2, 4)))
    with pytest.raises(ValueError, match="from 0 to 1"):
        decoder.decode_batch([[0, 257, 0]])


def test_sinter_collects_with_it():
    task = sinter.Task(circuit=surface_code(3, 0.005))
    (stats,) = sinter.collect(
        num_workers=1, tasks=[task], decoders=["bethe"], custom_decoders=bethe.sinter_decoders(), max_shots=3000
    )
    assert stats.shots == 3000
    assert 0 < stats.errors < 90
