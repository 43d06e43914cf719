"""A surface code's logical error rate, beside PyMatching's: `python3 benches/surface_code.py`.

It makes a virtual environment under target/, and installs Stim, PyMatching and this checkout there.
"""

import tempfile
import time
import warnings
from pathlib import Path

from environment import run_with

DISTANCE, NOISE, SHOTS, ITERATIONS = 5, 0.003, 5000, 30
NOISES = [
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
]


def main() -> None:
    import pymatching
    import stim

    import bethe

    warnings.simplefilter("ignore")
    noises = dict.fromkeys(NOISES, NOISE)
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=DISTANCE, rounds=DISTANCE, **noises)
    detectors, flips = circuit.compile_detector_sampler(seed=1).sample(SHOTS, separate_observables=True)
    with tempfile.TemporaryDirectory() as folder:
        model, shots = Path(folder) / "code.dem", Path(folder) / "shots.01"
        circuit.detector_error_model().to_file(model)
        stim.write_shot_data_file(data=detectors, path=shots, format="01", num_detectors=circuit.num_detectors)
        started = time.perf_counter()
        batch = bethe.Solver(model, until_feasible=True, max_iter=ITERATIONS).solve_stacked(evidence=shots)
    wrong = (batch.marginals[:, 0].argmax(-1) != flips[:, 0]).mean()
    print(f"bethe: {wrong:.2%} wrong in {time.perf_counter() - started:.2f} s; {batch}")
    matching = pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
    started = time.perf_counter()
    wrong = (matching.decode_batch(detectors) != flips).mean()
    print(f"PyMatching: {wrong:.2%} wrong in {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    run_with("surface-code", ["pymatching", "stim"], main)
