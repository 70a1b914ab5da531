"""Labels for a new brain from a library of atlases, in the manner of STEPS (Cardoso 2013; Prados 2015)."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy import ndimage

from bsiapp.common.labels import LABELS, SURROUNDINGS
from bsiapp.common.volume import Box, Volume, box_around

from ..imaging.filters import local_moments
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from .atlas import Atlas
from .atlas_fit import AtlasTransform, Placed, Target, place_both_ways, place_bundled
from .region import label_image

MOST_ATLASES = 15  # as Prados 2015 fuses for the hippocampus
_CORRELATION_WINDOW_MM = 2.0
_TEMPERATURE = 0.1  # a local correlation that is higher by this much gives e times the weight
_PRIOR_BLUR_MM = 1.0
_MARGIN = 12
_FAINT = 0.1

Prior = tuple[Box, np.ndarray]


@dataclass(frozen=True, eq=False)
class Priors:
    """Each structure's probability, on a box around it; the atlases' fused image; and the best one's fit.

    The `surroundings` are white matter, cerebellum and brainstem. Only the bundled atlas gives a `transform`.
    """

    structures: Mapping[str, Prior]
    surroundings: Mapping[str, Prior]
    image: np.ndarray
    correlation: float
    transform: AtlasTransform | None = None

    def total(self, names: Iterable[str]) -> np.ndarray:
        """The probability of any of these structures or surroundings, on the whole grid."""
        total, both = np.zeros(self.image.shape, np.float32), (self.structures, self.surroundings)
        for box, probability in (known[name] for name in names for known in both if name in known):
            total[box] += probability
        return total

    @cached_property
    def nearest(self) -> np.ndarray:
        """The number of the likeliest structure at each voxel within about 3 mm of any."""
        spread = [(name, box, smooth(prior, 1.0) / _FAINT) for name, (box, prior) in self.structures.items()]
        return label_image(self.image.shape, spread)


def atlas_priors(target: Volume, mask: np.ndarray, coverage: np.ndarray, library: Sequence[Atlas]) -> Priors:
    """Register each atlas and its mirror image to `target`, whose intracranial mask is `mask`, and fuse the best.

    An empty `library` stands for the bundled atlas.
    """
    head = Target(target, mask, coverage)
    best = [] if library else place_bundled(head)
    for atlas in library:
        best += place_both_ways(atlas, head)
        best = sorted(best, key=lambda placed: -placed.correlation)[:MOST_ATLASES]
    return fuse(head.image.data, best)


def local_correlation(first: np.ndarray, second: np.ndarray, sigma: float) -> np.ndarray:
    """Pearson's correlation in a Gaussian window, of images near 1. It fades to 0 where either is flat."""
    (a, aa), (b, bb) = local_moments(first, sigma, 1e-4), local_moments(second, sigma, 1e-4)
    return (smooth(first * second, sigma) - a * b) / np.sqrt(aa * bb)


def fuse(target: np.ndarray, atlases: Sequence[Placed]) -> Priors:
    """Vote at each voxel, weighted by local correlation. An atlas has no vote on a structure that it doesn't label."""
    images = {id(atlas.image): atlas.image for atlas in atlases}  # a symmetric atlas has one for both its sides
    matches = (local_correlation(target, image, _CORRELATION_WINDOW_MM) for image in images.values())
    by_image = {key: kept(np.exp(match / _TEMPERATURE)) for key, match in zip(images, matches, strict=True)}
    weights = [by_image[id(atlas.image)] for atlas in atlases]
    image = sum(weight * atlas.image for weight, atlas in zip(weights, atlases, strict=True)) / sum(weights)
    labels, best = [atlas.labels for atlas in atlases], max(atlases, key=lambda atlas: atlas.correlation)
    structures, surroundings = (_Votes(numbers, labels, weights) for numbers in (LABELS, SURROUNDINGS))
    return Priors(structures, surroundings, np.asarray(image), best.correlation, best.transform)


class _Votes(Mapping[str, Prior]):
    """The priors of those `numbers` that any atlas has. Each is made when it is first read, since most never are."""

    def __init__(self, numbers: Mapping[str, int], labels: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> None:
        extents = [ndimage.find_objects(each, max(numbers.values())) for each in labels]
        self._priors: dict[str, Callable[[], Prior]] = {}
        for name, number in numbers.items():
            if voters := [n for n, boxes in enumerate(extents) if boxes[number - 1]]:
                box = box_around((extents[n][number - 1] for n in voters), _MARGIN)
                self._priors[name] = cache(partial(_vote, number, box, [(labels[n], weights[n]) for n in voters]))

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._priors

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)


def _vote(number: int, box: Box, voters: Sequence[tuple[np.ndarray, np.ndarray]]) -> Prior:
    votes = sum(weights[box] * (labels[box] == number) for labels, weights in voters)
    return box, smooth(np.divide(votes, sum(weights[box] for _, weights in voters)), _PRIOR_BLUR_MM)
