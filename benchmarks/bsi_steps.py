"""Which step of the published BSI loses the brain's change: its slope with each step altered in turn."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from cases import RESCANS, aligned_cases
from common import parser, print_markdown

from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.intensity.classes import WM
from bsiapp.images.intensity.differential import correct_differential_bias
from bsiapp.images.measures.bsi.measure import Rim, binary_boundary, shift
from bsiapp.images.measures.bsi.normalisation import pair_anchors, visit_classes
from bsiapp.images.measures.bsi.windows import csf_window

WHOLE_HEADS = ["prisma", "large-ventricles"]


def percent(series, images=None, region=None, line=True):
    """KN-BSI. Without the `line` through the tissues' means, the scans only get the same white matter."""
    series = replace(series, corrected=images or series.corrected)
    region = (binary_boundary(*map(Rim.binary, series.tissue)) if region is None else region) & series.coverage
    classes = visit_classes(series)
    anchors = pair_anchors(series)[[0, 1], [1, 0]] if line else [np.array([0, each.means[WM]]) for each in classes]
    gained = shift([image[region] for image in series.corrected], anchors, [csf_window(c)[None] for c in classes])
    return 100 * gained.sum(dtype=float) / np.count_nonzero(series.tissue[0] > 0.5)


def readings(series):
    zeros = correct_differential_bias([image * series.coverage for image in series.aligned], series.inside)
    return pd.Series(
        {
            "As published": percent(series),
            "Over all the intracranial space": percent(series, region=series.inside),
            "With zeros beyond the shared mask": percent(series, zeros),
            "Without the normalisation's line": percent(series, line=False),
            "Without the differential bias correction": percent(series, series.aligned),
            "Without either": percent(series, series.aligned, line=False),
        }
    )


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seed", type=int, default=2)
    arguments.add_argument("--cache", type=Path, help="as for accuracy.py")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    slopes, false = {}, {}
    for head in [*RESCANS, *WHOLE_HEADS]:
        names = ["real", "real, deformed"] if head in RESCANS else ["plain", "deformed"]
        cases = {each.case: each for each in aligned_cases(options.data, head, names, options.seed, options.cache)}
        false[head], changed = (readings(cases[name].series) for name in names)
        # A simulated visit has a bias of its own, which nothing removes once the correction is off.
        slopes[head] = (changed - false[head] * (head in RESCANS)) / cases[names[1]].true_percent["brain"]
    print_markdown(pd.DataFrame(slopes).rename_axis("Slope"))
    print_markdown(pd.DataFrame(false).rename_axis("False change, %"))


if __name__ == "__main__":
    main()
