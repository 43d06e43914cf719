"""Draws how the errors of `refine` fall with its time, on models whose exact answer takes longer.

    python3 benches/error_against_time.py PICTURE

It makes a virtual environment under target/, and installs matplotlib and this checkout there.
"""

import sys
import warnings

from environment import run_with

MODELS = ["spin-glass:5x5x10,sigma=1", "spin-glass:5x5x10,sigma=3", "ising:26x26,coupling=0.35,field=0.02"]
SECONDS = [0.03, 0.1, 0.3, 1.0, 3.0]
# An exact answer is drawn at this error.
FLOOR = 1e-7


def main() -> None:
    import matplotlib.pyplot as plt
    import numpy as np

    import bethe

    warnings.simplefilter("ignore", bethe.AccuracyWarning)
    figure, (of_marginals, of_log_z) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name in MODELS:
        model = bethe.load(name)
        truth = bethe.solve(model, solver="exact")
        results = [bethe.solve(model, checks="free"), *(bethe.solve(model, refine=limit) for limit in SECONDS)]
        times = [result.solve_seconds for result in results]
        errors = [np.abs(result.marginals - truth.marginals).max(axis=1).mean() for result in results]
        misses = np.abs(np.array([result.log_z for result in results]) - truth.log_z)
        gaps = np.array([result.log_z_upper for result in results[1:]]) - truth.log_z
        (line,) = of_marginals.loglog(times, np.maximum(errors, FLOOR), "o-", label=name)
        of_log_z.loglog(times, np.maximum(misses, FLOOR), "o-", color=line.get_color())
        of_log_z.loglog(times[1:], np.maximum(gaps, FLOOR), ":", color=line.get_color())
        print(f"{name}: exact in {truth.solve_seconds:.1f} s; errors", *(f"{error:.1e}" for error in errors))
    of_marginals.set(xlabel="seconds", title="Marginal error; the first point is Bethe's")
    of_log_z.set(xlabel="seconds", title="Error in ln Z; dotted: that of the upper bound")
    of_marginals.legend(loc="lower left", fontsize="small")
    figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    run_with("pictures", ["matplotlib"], main)
