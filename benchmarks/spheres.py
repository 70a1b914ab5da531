"""Quarc on the simulated spheres of Holland 2011: model A, and table 1 for model B."""

import numpy as np
import pandas as pd
from common import parser, print_markdown

from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.measures.quarc.measure import percent_change
from bsiapp.images.simulation.spheres import model_a, model_b

COLUMNS = {"1 step": (1, 1), "5 steps": (5, 1), "zoom, 5 steps": (5, 3), "zoom, 10 steps": (10, 3)}
PUBLISHED = {
    8: (-3.0, -5.3, -5.2, -5.2),
    6: (-2.9, -5.2, -5.1, -5.1),
    4: (-2.8, -5.2, -5.2, -5.2),
    2: (-1.7, -4.4, -5.1, -5.1),
    1: (-0.9, -1.4, -4.6, -5.1),
}


def mean_percent(spheres, steps, zoom, draws):
    rng, name = np.random.default_rng(0), "hippocampus-L" if spheres.gap else "ventricles"
    pairs = ([spheres.image(visit, rng) for visit in (0, 1)] for _ in range(draws))
    return np.mean([percent_change(*pair, spheres.inner_mask(0), name, steps, zoom) for pair in pairs])


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--draws", type=int, default=1, help="noisy pairs for each cell")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    for steps in (1, 2, 5):
        print(f"Model A, {steps} steps: {mean_percent(model_a(), steps, 1, 1):.1f}%\n", flush=True)
    rows = {}
    for gap, published in PUBLISHED.items():
        ours = [mean_percent(model_b(gap), *column, options.draws) for column in COLUMNS.values()]
        rows[f"gap {gap}"] = [f"{own:.1f} ({theirs})" for own, theirs in zip(ours, published, strict=True)]
    print_markdown(pd.DataFrame(rows, index=list(COLUMNS)).T)


if __name__ == "__main__":
    main()
