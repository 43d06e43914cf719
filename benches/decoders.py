"""Logical errors and time beside other decoders, on one thread and the same shots: `python3 benches/decoders.py`.

It makes a virtual environment under target/, installs the peers and this checkout there, and draws
docs/pictures/decoders.png. A slow decoder gets the first shots only, and bethe's count on those stands beside its own.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from environment import ROOT, run_with

SHOTS = 20_000
SECONDS_FOR_EACH = 15
NOISES = [
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
]
FAMILIES = {"surface": ("surface_code:rotated_memory_z", 0.005), "colour": ("color_code:memory_xyz", 0.002)}
DISTANCES = (3, 5, 7)


def matrices(model: Any) -> tuple[Any, Any, Any]:
    """The checks, the observables and the priors, with errors of the same effect merged."""
    import numpy as np
    import scipy.sparse

    merged: dict[tuple[int, ...], float] = defaultdict(float)
    for error in (own for own in model.flattened() if own.type == "error"):
        targets = error.targets_copy()
        rows = tuple(own.val + (model.num_detectors if own.is_logical_observable_id() else 0) for own in targets)
        merged[rows] += error.args_copy()[0] * (1 - 2 * merged[rows])
    both = np.zeros((model.num_detectors + model.num_observables, len(merged)), np.uint8)
    for column, rows in enumerate(merged):
        both[list(rows), column] = 1
    checks, observables = np.split(both, [model.num_detectors])
    return scipy.sparse.csr_matrix(checks), observables, np.array(list(merged.values()))


def decoders(model: Any, decomposed: Any = None) -> dict[str, Callable[[Any], Any]]:
    import ldpc
    import numpy as np
    import pymatching
    import relay_bp

    import bethe

    checks, observables, priors = matrices(model)
    of_ldpc = {"max_iter": 20, "bp_method": "minimum_sum", "ms_scaling_factor": 0.625}
    osd = ldpc.BpOsdDecoder(checks, error_channel=list(priors), osd_method="osd_cs", osd_order=7, **of_ldpc)
    of_relay = {"gamma0": 0.1, "pre_iter": 80, "num_sets": 100, "set_max_iter": 60, "stop_nconv": 1}
    relay = relay_bp.RelayDecoderF32(checks, error_priors=priors, gamma_dist_interval=(-0.24, 0.66), **of_relay)
    all_decoders = {
        "bethe": bethe.Decoder(model, threads=1).decode_batch,
        "BP+OSD-CS 7": lambda shots: np.array([osd.decode(shot).copy() for shot in shots]) @ observables.T % 2,
        "Relay-BP": lambda shots: relay.decode_batch(shots) @ observables.T % 2,
    }
    if decomposed is not None:
        all_decoders["PyMatching"] = pymatching.Matching.from_detector_error_model(decomposed).decode_batch
    return all_decoders


def compare(title: str, model: Any, decomposed: Any = None) -> dict[str, tuple[int, int, float]]:
    """Each decoder's wrong shots, all its shots, and its seconds for one."""
    import numpy as np

    syndromes, flips, _ = model.compile_sampler(seed=1).sample(SHOTS)
    syndromes = syndromes.astype(np.uint8)
    wrong, figures = {}, {}
    for name, decode in decoders(model, decomposed).items():
        pieces, done, started = [], 0, time.perf_counter()
        while done < SHOTS and (name == "bethe" or time.perf_counter() - started < SECONDS_FOR_EACH):
            pieces.append(decode(syndromes[done : done + max(32, done // 4)]))
            done += len(pieces[-1])
        seconds = (time.perf_counter() - started) / done
        wrong[name] = (np.concatenate(pieces) != flips[:done]).any(axis=1)
        figures[name] = (int(wrong[name].sum()), done, seconds)
        counts = f"{wrong[name].sum()} wrong of {done} (bethe {wrong['bethe'][:done].sum()})"
        print(f"{title}, {name}: {counts}, {1e6 * seconds:.1f} µs a shot", flush=True)
    return figures


def draw(figures: dict[str, list[dict[str, tuple[int, int, float]]]]) -> None:
    import matplotlib.pyplot as plt
    import numpy as np
    from scipy.stats import beta

    _, panels = plt.subplots(2, 2, figsize=(9, 6.5), sharex=True, layout="constrained")
    for (family, by_distance), (of_errors, of_time) in zip(figures.items(), panels.T, strict=True):
        for turn, name in enumerate(by_distance[0]):
            wrong, shots, seconds = np.array([own[name] for own in by_distance]).T
            low, middle, high = (beta.ppf(level, wrong + 0.5, shots - wrong + 0.5) for level in (0.16, 0.5, 0.84))
            places = np.array(DISTANCES) + 0.05 * turn
            of_errors.errorbar(places, middle, [middle - low, high - middle], marker="o", capsize=2, label=name)
            of_time.plot(DISTANCES, 1e6 * seconds, marker="o")
        of_errors.set(title=f"{family} code, noise {FAMILIES[family][1]}", ylabel="logical error rate", yscale="log")
        of_time.set(xlabel="distance", ylabel="µs a shot", yscale="log", xticks=DISTANCES)
    panels[0, 0].legend()
    plt.savefig(ROOT / "docs/pictures/decoders.png", dpi=90)


def main() -> None:
    import stim
    import workloads

    figures = defaultdict(list)
    for family, (task, noise) in FAMILIES.items():
        for distance in DISTANCES:
            circuit = stim.Circuit.generated(task, distance=distance, rounds=distance, **dict.fromkeys(NOISES, noise))
            decomposed = circuit.detector_error_model(decompose_errors=True) if family == "surface" else None
            figures[family].append(compare(f"{family} {distance}", circuit.detector_error_model(), decomposed))
    compare("bicycle", stim.DetectorErrorModel(workloads.gross_code(noise=0.022, rounds=12)))
    draw(figures)


if __name__ == "__main__":
    run_with("decoders", ["ldpc", "matplotlib", "pymatching", "relay-bp", "stim"], main)
