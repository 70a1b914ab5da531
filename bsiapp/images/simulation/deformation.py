"""Atrophy as a smooth deformation: each region changes by a set amount, and the skull stays."""

from collections.abc import Mapping, Sequence

import numpy as np

from bsiapp.common.errors import UsageError

from ..imaging.fields import flow_from, jacobian_determinant
from ..imaging.smoothing import smooth
from .head import Changed, Head

_SMOOTHING_MM = 1.2
_SKULL_MM = (-1.5, 2.0)  # the deformation fades to nothing between these distances from the intracranial mask


class Deformer:
    """Deforms one head by mixing a field for each region: the flow into a sink spread over that region."""

    def __init__(self, head: Head, regions: Sequence[str]) -> None:
        self._head = head
        fluid = smooth(head.outer_fluid, _SMOOTHING_MM)
        self._fields = {name: flow_into(head, head.regions[name], fluid) for name in regions}

    def change(self, percent: Mapping[str, float]) -> Changed:
        """The head, with the volume of each of this deformer's regions changed by `percent`."""
        masks = [self._head.regions[name] for name in self._fields]
        fields = list(self._fields.values())
        response = np.array([[_divergence(field)[mask].mean() for field in fields] for mask in masks])
        wanted = np.array([percent.get(name, 0.0) / 100 for name in self._fields])
        amounts, reached = np.zeros(len(fields)), np.zeros(len(fields))
        for _ in range(10):
            amounts += np.linalg.solve(response, wanted - reached)
            displacement = np.sum([np.float32(a) * field for a, field in zip(amounts, fields, strict=True)], axis=0)
            growth = jacobian_determinant(displacement) - 1
            reached = np.array([growth[mask].mean(dtype=np.float64) for mask in masks])
            if np.all(np.abs(reached - wanted) <= 0.002 * np.abs(wanted) + 1e-6):
                break
        if growth.min() <= -1:
            raise UsageError(f"A change of {dict(percent)} percent folds this head. Ask for less.")
        change_ml = {name: float(growth[m].sum(dtype=np.float64)) / 1000 for name, m in self._head.regions.items()}
        return Changed(self._head.image, change_ml, displacement)


def flow_into(head: Head, rates: np.ndarray, fluid: np.ndarray) -> np.ndarray:
    """A field (3, *grid) whose divergence is about `rates`. The CSF makes up for it, in proportion to `fluid`."""
    fade = smooth(np.clip((_SKULL_MM[1] - head.distance) / (_SKULL_MM[1] - _SKULL_MM[0]), 0, 1), 0.7)
    share = rates.sum(dtype=np.float64) / fluid.sum(dtype=np.float64)
    return fade * flow_from(smooth(rates, _SMOOTHING_MM) - fluid * np.float32(share))


def _divergence(field: np.ndarray) -> np.ndarray:
    return np.sum([np.gradient(field[axis], axis=axis) for axis in range(3)], axis=0)
