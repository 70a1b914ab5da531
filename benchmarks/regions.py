"""Dice of the automatic regions against FreeSurfer's labels for one head."""

import pandas as pd
from common import parser, print_markdown

from bsiapp.anatomy.labels import GROUPS, LABELS
from bsiapp.bids.label_images import read_labels
from bsiapp.execution.resources import limit_threads
from bsiapp.imaging.resample import resample_labels
from bsiapp.simulate.head import scanned_head


def main():
    options = parser(__doc__).parse_args()
    limit_threads(options.n_cpus)
    head = scanned_head(options.data / "heads/large-ventricles_T1w.nii.gz", list(LABELS))
    labels = read_labels(options.data / "heads/large-ventricles_aparc+aseg.nii.gz")[0]
    labels = resample_labels(labels, head.image.grid).data
    pairs = {name: (head.regions[name], labels == number) for name, number in LABELS.items()}
    dice = pd.Series({name: 2 * (a & b).sum() / (a.sum() + b.sum()) for name, (a, b) in pairs.items()})
    rows = {"ventricles": [dice["ventricles"]] * 2}
    for name in [*GROUPS["hippocampus"], *GROUPS["subcortical"], "entorhinal-L"]:
        rows[name[:-2]] = dice[[f"{name[:-2]}-L", f"{name[:-2]}-R"]].tolist()
    rows["cortical parcels, median"] = [dice[GROUPS["cortex"][side::2]].median() for side in (0, 1)]
    print_markdown(pd.DataFrame(rows, index=["left", "right"]).T)


if __name__ == "__main__":
    main()
