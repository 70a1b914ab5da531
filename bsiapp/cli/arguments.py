"""The command line's grammar."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..common.methods import METHODS
from ..common.settings import REGIONS, Settings, chosen
from ..version import __version__

_LONGEST_TRIAL_YEARS, _OLDEST_YEARS = 15, 125
# With the names that the BIDS execution specification has for them.
LEVELS = {"participant": "participant", "group": "group", "subject": "participant", "dataset": "group"}


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def fraction(text: str) -> float:
    if not 0 < float(text) <= 1:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and 1. Write 25 percent as 0.25")
    return float(text)


def share(text: str) -> float:
    if not 0 <= float(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to under 1. Write 10 percent as 0.1")
    return float(text)


def years(text: str) -> float:
    if not 0 <= float(text) <= _LONGEST_TRIAL_YEARS:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to {_LONGEST_TRIAL_YEARS} years. Write 6 months as 0.5")
    return float(text)


def age(text: str) -> float:
    if not 0 < float(text) <= _OLDEST_YEARS:
        raise argparse.ArgumentTypeError(f"{text} is no age in years")
    return float(text)


def ratio(text: str) -> float:
    first, _, second = text.partition(":")
    if not (0 < float(second or 1) < math.inf and 0 < float(first) < math.inf):
        raise argparse.ArgumentTypeError(f"{text} is no ratio. Write 2, or 2:1")
    return float(first) / float(second or 1)


def megabytes(text: str) -> float:
    return 1000 * _memory(text, "m")


def gigabytes(text: str) -> float:
    return _memory(text, "g")


def _memory(text: str, unit: str) -> float:
    """In gigabytes, from a number in this `unit`, or with its own as in 16G."""
    found = re.fullmatch(r"(\d+\.?\d*) ?(?:([mgt])i?b?)?", text.strip().lower())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is no amount of memory. Write a number above 0, or such as 16G")
    return float(found[1]) * {"m": 1e-3, "g": 1, "t": 1e3}[found[2] or unit]


class _Labels(argparse.Action):
    """Labels may also be separated by commas, and end as the lines of a Windows file do."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: argparse.Namespace, values: Any, _: Any = None
    ) -> None:
        labels = [label.strip() for value in values for label in re.split(r"[,\r\n]", value) if label.strip()]
        if not labels:
            raise argparse.ArgumentError(self, "its label is empty")
        setattr(options, self.dest, [*(getattr(options, self.dest) or ()), *labels])


def cut_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} can't name a folder. Use letters, digits and hyphens, as in interim-1"
        )
    return text


def existing_file(text: str) -> str:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file")
    return str(Path(text).absolute())


def existing_folder(text: str) -> str:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return str(Path(text).absolute())


# What each type of argument accepts, in the words of Boutiques.
VALUE_TYPES: dict[Any, dict[str, Any]] = {
    Path: {"type": "File"},
    existing_file: {"type": "File"},
    existing_folder: {"type": "File"},
    int: {"type": "Number", "integer": True},
    positive_integer: {"type": "Number", "integer": True, "minimum": 1},
    whole_number: {"type": "Number", "integer": True, "minimum": 0},
    fraction: {"type": "Number", "minimum": 0, "exclusive-minimum": True, "maximum": 1},
    gigabytes: {"type": "Number", "minimum": 0, "exclusive-minimum": True},
    megabytes: {"type": "Number", "minimum": 0, "exclusive-minimum": True},
    share: {"type": "Number", "minimum": 0, "maximum": 1, "exclusive-maximum": True},
    years: {"type": "Number", "minimum": 0, "maximum": _LONGEST_TRIAL_YEARS},
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bsiapp",
        usage="%(prog)s --scans SCAN [SCAN ...] --output DIR [options]\n"
        "       %(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]\n"
        "       %(prog)s OUTPUT_DIR group [--measures FILE] [options]\n       %(prog)s --demo DIR",
        description="Measure brain atrophy from serial T1-weighted MRI.",
        epilog="Every flag may be written with - or _.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("bids_dir", nargs="?", type=Path, metavar="BIDS_DIR", help="the raw BIDS dataset; one only")
    add("output_dir", nargs="?", type=Path, metavar="OUTPUT_DIR", help="the folder for the results")
    add("analysis_level", nargs="?", choices=LEVELS, help="what to run; subject is participant, and dataset is group")
    add("--demo", type=Path, metavar="DIR", help="simulate a small study in DIR and measure it")
    add("--brainlife", type=Path, metavar="CONFIG", help="run as a Brainlife app, from its config.json")
    add("--bids-exec-spec", action="store_true", help="print the Boutiques descriptor")
    add("--version", action="version", version=f"bsiapp {__version__}")

    add = parser.add_argument_group("without BIDS").add_argument
    add(
        "--scans",
        nargs="+",
        type=Path,
        metavar="SCAN",
        help="one person's scans from first to last, each NIfTI, MGZ, Analyze, or a folder or zip of DICOM; or a table "
        "with a row for each scan of a study",
    )
    add("--output", dest="scans_output", type=Path, metavar="DIR", help="the folder for their results")
    add("--days", dest="scans_days", nargs="+", type=float, metavar="N", help="each scan's day, such as 0 365")
    add("--age", dest="scans_age", type=age, metavar="YEARS", help="the age at the first scan")
    add(
        "--series",
        dest="scans_series",
        nargs="+",
        type=whole_number,
        metavar="NUMBER",
        help="the DICOM series to take, for all scans or for each; 0 leaves the choice to bsiapp",
    )
    add(
        "--same-person",
        dest="scans_same_person",
        action="store_true",
        help="accept scans of one person whose headers have different names, IDs or birth dates",
    )

    add = parser.add_argument_group("selection").add_argument
    labels: dict[str, Any] = {"nargs": "+", "action": _Labels, "metavar": "LABEL"}
    add("--participant-label", help="only these participants, with or without sub-", **labels)
    add("--session-label", help="only these sessions, with or without ses-", **labels)
    add("--session-order", help="the sessions from first to last, where they have no dates", **labels)
    add("--bids-filter-file", type=Path, metavar="FILE", help='JSON, such as {"t1w": {"acquisition": "x"}}')
    add("--skip-bids-validator", action="store_true", help="accept scans whose names aren't valid BIDS")
    add("--visits", type=Path, metavar="FILE", help="a table of times, groups and covariates; it outranks the dataset")
    add("--exclude", type=Path, metavar="FILE", help="participants, visits or runs to leave out; or saved ratings")
    add(
        "--missing-values",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="what stands for a missing value in your tables, such as 999 -4; or age=999 for one column",
    )
    add(
        "--dry-run",
        action="store_true",
        help="print the visits with their order, times, scans and status, and measure nothing",
    )

    defaults = Settings()
    level = parser.add_argument_group("participant level")
    add = level.add_argument
    for flag, choices, default in (
        ("--methods", METHODS, defaults.methods),
        ("--regions", REGIONS, defaults.regions),
    ):
        but = " but labels" * (choices is REGIONS)
        text = f"any of {' '.join(choices)}, or all{but} (default: {' '.join(default)})"
        add(flag, nargs="+", choices=[*choices, "all"], default=list(default), metavar="NAME", help=text)
    add(
        "--registration",
        choices=["median", "pairwise"],
        default=defaults.registration,
        help="find the common space from the iterated median (default) or from all pairs of visits",
    )
    add(
        "--dof",
        type=int,
        choices=[6, 12],
        default=defaults.dof,
        help="12 (default) removes scanner scaling, measured on the skull; 6 is rigid",
    )
    add("--pairwise", action="store_true", help="quarc and dbm register each pair of visits, as published")
    add("--bias-tests", action="store_true", help="also write the rows that the tests of bias need")
    add(
        "--recovery-test",
        action="store_true",
        help="also put a known change into one of each participant's scans, and write how much each method reads",
    )
    add(
        "--outputs",
        choices=["full", "minimal"],
        default=defaults.outputs,
        help="minimal writes only the tables, the report, its pictures, the transforms and the standard-space map "
        "(default: full)",
    )
    add("--lesion-masks", type=existing_folder, metavar="DIR", help="masks of lesions, which then count as tissue")
    add(
        "--gradient-coefficients",
        type=existing_file,
        metavar="FILE",
        help="unwarp by Siemens's .grad or .coef, GE's gw_coils.dat, or JSON that names one for each scanner",
    )
    own = level.add_mutually_exclusive_group().add_argument
    own(
        "--segmentations",
        type=existing_folder,
        metavar="DIR",
        help="your own masks, or the output of FreeSurfer, FastSurfer, SynthSeg, SAMSEG, Clinica or sMRIPrep",
    )
    own(
        "--atlas-library",
        type=existing_folder,
        metavar="DIR",
        help="your own labelled scans, in place of the bundled atlas",
    )

    add = parser.add_argument_group("group level").add_argument
    add(
        "--group-column",
        metavar="NAME",
        help="the column of --visits, participants.tsv, sessions.tsv or --measures (default: group, or diagnosis)",
    )
    add("--control-group", metavar="NAME", help="the reference group (default: the one with a name such as control)")
    add("--measures", type=Path, metavar="FILE", help="a table of another tool's volumes, to be treated alike")
    words: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "--measures-columns",
        metavar="ROLE=COLUMN",
        help="what its columns hold, such as months=Visit unit=mm3",
        **words,
    )
    add(
        "--covariates",
        metavar="NAME",
        help="columns to adjust the contrasts for; icv is the intracranial volume",
        **words,
    )
    add(
        "--scanner-column",
        metavar="NAME",
        help="the column that names each visit's scanner (default: the sidecars, and any column that tells of one)",
    )
    add("--primary", metavar="REGION", help="the primary outcome; the other regions are secondary (default: brain)")
    add("--associations", metavar="COLUMN", help="scores, doses or biomarkers to relate to atrophy", **words)
    add("--site-column", metavar="NAME", help="adjust for this column of sites, and check each site")
    add("--blind", action="store_true", help="pool everyone, and show no group and no contrast")
    add("--rebaseline", metavar="SESSION", help="count change from this session, and leave out those before it")
    add("--cut", type=cut_name, metavar="NAME", help="freeze these results, so that later runs list what has changed")
    add("--include-failed", action="store_true", help="keep the rows that failed quality control")
    add("--power", type=fraction, default=0.8, help="the trial's power (default: 0.8)")
    add("--alpha", type=fraction, default=0.05, help="the trial's two-sided level (default: 0.05)")
    add("--reduction", type=fraction, default=0.25, help="the share of the rate that treatment removes (default: 0.25)")
    add("--trial-visits", nargs="+", type=years, metavar="YEARS", help="the planned trial's visits (default: 0 1 2)")
    add("--dropout", type=share, default=0.0, help="the share of its participants that it loses a year (default: 0)")
    add("--allocation", type=ratio, default=1.0, help="its treated participants for each control (default: 1)")
    add("--seed", type=whole_number, default=0, help="for all random draws, at both levels (default: 0)")

    add = parser.add_argument_group("running").add_argument
    add(
        "--n-cpus",
        type=positive_integer,
        metavar="N",
        help="processors to use (default: all that are allowed)",
    )
    add("--mem-gb", type=gigabytes, metavar="GB", help="memory to use, which bounds how many participants run at once")
    add("--mem-mb", type=megabytes, metavar="MB", help="memory to use, in megabytes")
    add(
        "--work-dir",
        type=Path,
        metavar="DIR",
        help="a folder for temporary files, which many visits need; if it is kept, a scan is prepared only once",
    )
    add("-v", "--verbose", action="count", default=0, help="also show every method, stage and finding")

    add = parser.add_argument_group("Slurm").add_argument
    add("--slurm", action="store_true", help="submit a job array over the participants, and then the group level")
    add("--slurm-print", action="store_true", help="print the script that submits them, and submit nothing")
    add("--slurm-image", metavar="IMAGE", help="run this Apptainer image, and not the installed command")
    add("--slurm-memory", type=positive_integer, metavar="GB", help="memory for each participant (default: estimated)")
    add("--slurm-time", type=positive_integer, metavar="MINUTES", help="time for each participant (default: estimated)")
    add(
        "--slurm-array-size",
        type=positive_integer,
        metavar="N",
        help="tasks in an array (default: the cluster's limit)",
    )
    add("--slurm-option", action="append", metavar="OPTION", help="for sbatch, as in --slurm-option=--partition=long")
    return parser


def with_hyphens(arguments: Sequence[str]) -> list[str]:
    """`arguments` with ``--a_b`` spelled ``--a-b``. Values stay as they are."""
    parts = (argument.partition("=") for argument in arguments)
    return [(name.replace("_", "-") if name.startswith("--") else name) + sign + rest for name, sign, rest in parts]


def settings_from(options: argparse.Namespace) -> Settings:
    return Settings(
        methods=chosen(options.methods, METHODS),
        regions=chosen(options.regions, REGIONS),
        registration=options.registration,
        dof=options.dof,
        bias_tests=options.bias_tests,
        seed=options.seed,
        pairwise=options.pairwise,
        segmentations=options.segmentations,
        atlas_library=options.atlas_library,
        lesion_masks=options.lesion_masks,
        gradient_coefficients=options.gradient_coefficients,
        outputs=options.outputs,
        recovery_test=options.recovery_test,
    ).checked()
