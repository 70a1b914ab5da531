"""What one participant will take, by the figures of `benchmarks/speed.py participant`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..common.methods import METHODS
from ..common.settings import Settings
from ..images.imaging.scratch import HELD_BYTES

HEADROOM = 1.25  # for heads that are larger than the benchmark's
_HELD_GB = HELD_BYTES / 1e9
_A_REGION_GB = 0.002


@dataclass(frozen=True)
class Need:
    """The peak of `memory`, and of the temporary folder's `scratch` files, in gigabytes."""

    memory: float
    scratch: float

    def memory_with(self, free_scratch: float) -> float:
        """What the temporary folder can't take stays in memory."""
        return self.memory + max(self.scratch - free_scratch, 0)


def needed_gigabytes(shapes: Sequence[tuple[int, ...]], settings: Settings, threads: int) -> Need:
    """Given each scan's shape."""
    voxels, methods = [math.prod(shape) / 1e9 for shape in shapes], [METHODS[name] for name in settings.methods]
    scans, at_once, regions = len(voxels), min(threads, len(voxels)), len(settings.region_names)
    preparing = 1.0 + 24 * max(voxels) * at_once  # the most for voxels under 0.7 mm
    measuring = 1.9 + 0.4 * min(max(scans - 2, 0), 2) + 0.015 * scans + 0.1 * max(at_once - 2, 0)
    measuring += max(method.extra_gigabytes for method in methods) + _A_REGION_GB * max(regions - 4, 0)
    measuring += 0.4 * (settings.recovery_test or settings.bias_tests)
    a_scan = 0.37 + _A_REGION_GB * regions
    a_scan += sum(method.gigabytes_a_scan for method in methods)
    kept = (scans * (2 if settings.bias_tests else 1) + 2 * settings.recovery_test) * a_scan + 5 * sum(voxels)
    return Need(max(preparing, measuring), kept - _HELD_GB if kept > 1.5 * _HELD_GB else 0)


def shortfalls(need: Need, memory: float, free_scratch: float, folder: str) -> Iterator[str]:
    """Why a participant may not fit into these gigabytes."""
    if need.scratch > free_scratch:
        yield (
            f"needs about {need.scratch:.1f} GB of temporary files, and {folder} has {free_scratch:.1f} GB to spare. "
            "The rest will take memory. Give --work-dir on a larger disk."
        )
    if (needed := need.memory_with(free_scratch)) > memory:
        yield (
            f"needs about {needed:.1f} GB of memory, and has {memory:.1f} GB, so it may be killed. Allow more: in "
            "Docker's settings, with --mem-gb, or with --slurm-memory."
        )


def needed_minutes(scans: int, settings: Settings) -> int:
    """Time for one participant: four times what the speed benchmark takes, for slower nodes, and ten minutes more."""
    per_scan = 10 + sum(METHODS[method].seconds_a_scan for method in settings.methods)
    seconds = scans * per_scan * max(scans / 2 if settings.pairwise else 1, 1) * (8 if settings.bias_tests else 1)
    seconds += 3 * 2 * per_scan if settings.recovery_test else 0  # three more pairs
    seconds += 0.07 * math.comb(scans, 2) * sum(not METHODS[method].transitive for method in settings.methods)
    atlases = len(list(Path(settings.atlas_library).rglob("*_T1w.*"))) if settings.atlas_library else 0
    return math.ceil(10 + 4 * (seconds + 25 * atlases) / 60)
