"""The figures of the methods that no report has."""

import nibabel
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtr

BLUE, ORANGE, GREY = "#0b6fb8", "#d9730d", "#666666"


def _panels(count, width, height):
    figure = Figure((width, height), layout="constrained")
    axes = np.atleast_1d(figure.subplots(1, count))
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def alignment(raw, output):
    """One slice of a pair, as scanned and as aligned."""

    def slices(folder, pattern, height):
        images = [nibabel.load(path).get_fdata() for path in sorted(folder.glob(f"sub-01/ses-*/anat/{pattern}"))]
        planes = [image[:, :, round(height * image.shape[2])].T[::-1] for image in images]
        return [plane / np.median(plane[plane > plane.mean()]) for plane in planes]

    scanned, aligned = slices(raw, "*_T1w.nii.gz", 0.55), slices(output, "*preproc_T1w.nii.gz", 0.55)
    shown = {
        "First visit": (scanned[0], 0, 1.4),
        "Second visit": (scanned[1], 0, 1.4),
        "Difference, as scanned": (scanned[1] - scanned[0], -0.2, 0.2),
        "Difference, aligned": (aligned[1] - aligned[0], -0.2, 0.2),
    }
    figure, axes = _panels(4, 10, 3.5)
    for each, (title, (image, low, high)) in zip(axes, shown.items(), strict=True):
        each.imshow(image, "gray", vmin=low, vmax=high)
        each.set(title=title)
        each.axis("off")
    return figure


def intervals(raw, output):
    truth = pd.read_csv(raw / "sourcedata/truth.tsv", sep="\t")
    found = pd.read_csv(output / "group/change.tsv", sep="\t").merge(
        truth[["participant_id", "region", "change_percent"]], on=["participant_id", "region"], suffixes=("", "_true")
    )
    figure, axes = _panels(2, 9, 3.2)
    for each, (region, title) in zip(
        axes, {"brain": "Brain", "hippocampus-L": "Left hippocampus"}.items(), strict=True
    ):
        rows = found[found.region == region]
        labels = rows.participant_id.str.removeprefix("sub-")
        reach = rows.ci_high_percent - rows.change_percent
        each.errorbar(labels, rows.change_percent, reach, fmt="o", color=BLUE, label="measured, with its interval")
        each.plot(labels, rows.change_percent_true, "_", color=ORANGE, ms=18, mew=2, label="simulated truth")
        each.set(title=title, xlabel="participant", ylabel="change, %")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def boundary_shift():
    mm, (low, high) = np.linspace(-2.5, 2.5, 400), (0.35, 0.6)
    first, second = (0.25 + 0.45 * ndtr((edge - mm) / 0.6) for edge in (0.3, -0.3))
    figure, (axes,) = _panels(1, 7, 3)
    axes.plot(mm, first, color=BLUE, label="first visit")
    axes.plot(mm, second, color=ORANGE, label="second visit")
    axes.fill_between(mm, *np.clip([first, second], low, high), color="#cccccc", label="what is summed")
    axes.hlines([low, high], -2.5, 2.5, GREY, "dashed", lw=1)
    axes.set_yticks([0.25, low, high, 0.7], ["CSF", "window: low", "window: high", "grey matter"])
    axes.set(xlabel="distance across the brain's surface, mm")
    axes.legend(frameon=False, loc=(0.68, 0.35))
    return figure


def tests_of_bias():
    figure, (chain, line) = _panels(2, 9, 3)
    chain.plot([0, 1, 2], [0, -1.3, -2.6], "o-", color=ORANGE, label="by way of the middle visit")
    chain.plot([0, 2], [0, -2.3], "o-", color=BLUE, label="direct")
    chain.set(title="Transitivity: the two should meet")
    years = np.array([0, 0.5, 1, 2])
    line.plot(years, -0.3 - years, "--", color=GREY, label="line through the follow-ups")
    line.plot(years, (-0.3 - years) * (years > 0), "o", color=BLUE, label="measured from the first visit")
    line.set(title="Intercept: the line should meet zero")
    for each in (chain, line):
        each.set(xlabel="years", ylabel="change, %", xticks=[0, 1, 2])
        each.legend(frameon=False)
    return figure
