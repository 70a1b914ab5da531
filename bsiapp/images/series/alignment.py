"""The poses of all runs of all visits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.affine import Affine
from ..imaging.parallel import thread_map
from ..registration.common_space import SPACES, median_space
from ..registration.pyramid import Pyramid
from .resampling import resample_visits
from .scan import Scan

_RUN_MARGIN_MM = 20.0


@dataclass(frozen=True, eq=False)
class Alignment:
    """``poses[visit][run]`` takes the common space to that scan; `dof` is what was used to find them."""

    poses: list[list[Affine]]
    dof: int


def align_visits(visits: Sequence[Sequence[Scan]], registration: str, dof: int) -> Alignment:
    """Align the runs of each visit with each other, then the visits. Without skulls, `dof` falls to 6."""
    pyramids, run_poses = zip(*thread_map(_combine_runs, visits), strict=True)
    dof = dof if all(pyramid.has_skull for pyramid in pyramids) else 6
    poses = SPACES[registration](pyramids, dof)
    posed = zip(run_poses, poses, strict=True)
    return Alignment([[Affine.pose(run @ pose) for run in runs] for runs, pose in posed], dof)


def _combine_runs(runs: Sequence[Scan]) -> tuple[Pyramid, list[np.ndarray]]:
    """A visit's pyramid, and the poses from its space to each run. The average serves registration alone."""
    pyramids = [run.coarse.with_finest(run.image, run.mask) for run in runs]
    if len(runs) == 1:
        return pyramids[0], [np.eye(4)]
    poses = median_space(pyramids, dof=6)
    visit = resample_visits([runs], [list(map(Affine.pose, poses))], margin_mm=_RUN_MARGIN_MM)
    average = Volume(visit.images[0] * visit.coverage, visit.grid.affine)
    return Pyramid.build(average, average.with_data(visit.intracranial)), poses
