"""Lost, doubled and swapped slices, in the reference brain, whose midline lies exactly on a plane."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bsiapp.common.reference import reference_brain
from bsiapp.common.volume import bounding_box
from bsiapp.images.checks.runs import Run
from bsiapp.images.checks.slices import extreme_gaps
from bsiapp.images.series.scan import Scan
from bsiapp.study.results.reasons import worded

AT = 50
FAULTS = {
    "lost": lambda order: np.delete(order, AT),
    "doubled": lambda order: np.insert(order, AT, AT),
    "overwritten": lambda order: np.where(order == AT, AT - 1, order),
    "swapped": lambda order: np.r_[order[:AT], AT + 1, AT, order[AT + 2 :]],
}


@cache
def brain():
    whole = reference_brain()
    whole = whole.crop(bounding_box(whole.data > 0))
    return whole.with_data(whole.data + np.random.default_rng(0).normal(0, 0.03, whole.data.shape) * whole.data)


def reasons(data):
    scan = Scan(brain().with_data(data.astype("f4")), brain().with_data(data > 0))
    found = Run(Path("a.nii"), scan, {}, 0, 0, 0, extreme_gaps(scan.image, scan.mask)).findings("ses-1")
    return [worded(each).reason for each in found if (each.code, each.level) == ("slices", "fail")]


def test_a_whole_stack_and_a_slab_pass():
    assert reasons(brain().data) == []
    assert reasons(brain().data * (np.arange(brain().data.shape[2]) < 100)) == []


@pytest.mark.parametrize(
    ("fault", "axis"), [("lost", 0), ("lost", 2), ("doubled", 1), ("overwritten", 2), ("swapped", 1)]
)
def test_a_fault_is_named_with_its_place(fault, axis):
    data = brain().data
    (reason,) = reasons(np.take(data, FAULTS[fault](np.arange(data.shape[axis])), axis))
    assert ("sagittal", "coronal", "axial")[axis] in reason
    assert ("twice" in reason) == (fault in ("doubled", "overwritten"))
    assert float(reason.split(" = ")[1].split()[0]) == pytest.approx(brain().affine[axis, 3] + AT, abs=1)
