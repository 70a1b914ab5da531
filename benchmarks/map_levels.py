"""How often a voxel of a group map survives correction, in simulated studies whose groups don't differ."""

import numpy as np
import pandas as pd
from common import parser, print_markdown
from threadpoolctl import threadpool_limits

from bsiapp.study.stats.voxelwise import voxel_test

# The groups' sizes and SDs, and whether there is a covariate.
CASES = [
    ((8, 8), (1, 1), False),
    ((8, 32), (3, 1), False),
    ((8, 32), (1, 3), False),
    ((20, 60), (2, 1), True),
]


def false_maps(sizes, sds, repeats, covariate=False, voxels=200):
    rng, member, found = np.random.default_rng(0), np.repeat([True, False], sizes), 0
    with threadpool_limits(1):
        for seed in range(repeats):
            age = rng.normal(size=(len(member), int(covariate))) + 0.5 * member[:, None]
            values = rng.normal(size=(len(member), voxels)) * np.repeat(sds, sizes)[:, None] + age.sum(axis=1)[:, None]
            found += voxel_test(values, np.arange(len(member)), member, age, seed).p.min() < 0.05
    return 100 * found / repeats


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=2000)
    repeats = arguments.parse_args().repeats
    table = {str(case): false_maps(*case[:2], repeats, case[2]) for case in CASES}
    print_markdown(pd.DataFrame({"false maps, %": table}), 1)


if __name__ == "__main__":
    main()
