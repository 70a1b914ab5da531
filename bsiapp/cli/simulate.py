"""The `bsiapp-simulate` command."""

import argparse
import math
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from ..common.errors import UsageError
from ..common.labels import GROUPS, LABELS
from ..execution.resources import available_cpus, limit_threads, reuse_memory
from ..images.simulation.confounds import FAMILIES
from ..images.simulation.protocol import Protocol
from ..simulate.cohort import Group, plan_cohort
from .arguments import positive_integer, with_hyphens
from .status import with_exit_status

DEFAULT_GROUPS = [
    "control:1:brain=-0.5,ventricles=3,hippocampus=-1",
    "patient:1:brain=-1.5,ventricles=10,hippocampus=-4",
]


def parse_group(text: str) -> Group:
    try:
        name, count, *rest = text.split(":")
        pairs = [pair.split("=") for pair in ",".join(rest).split(",") if pair]
        rates = {region: float(rate) for key, rate in pairs for region in GROUPS.get(key, [key])}
        group = Group(name, positive_integer(count), rates)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not like {DEFAULT_GROUPS[0]}") from error
    if unknown := [region for region in rates if region not in ("brain", *LABELS)]:
        raise argparse.ArgumentTypeError(f"{unknown[0]} is no region. Use names such as brain or hippocampus-L")
    if not all(abs(rate) < 100 for rate in rates.values()):
        raise argparse.ArgumentTypeError(f"{text!r} has a rate that is not between -100 and 100")
    return group


def _amount(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a number of at least 0")
    return float(text)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bsiapp-simulate", description="Write a simulated BIDS study, with its truth in sourcedata/truth.tsv."
    )
    add = parser.add_argument
    add("output_dir", type=Path, metavar="OUTPUT_DIR", help="a new or empty folder")
    add("--head", type=Path, metavar="FILE", help="a T1-weighted scan (default: the template in a simulated skull)")
    add("--second-scan", type=Path, metavar="FILE", help="a real rescan of --head, into which the change is put")
    add(
        "--model",
        choices=["deformation", "darkening", "holland-a", "holland-b"],
        default="deformation",
        help="the kind of change (default: deformation)",
    )
    about = f"a group and its yearly percentages; repeat it for more (default: {' and '.join(DEFAULT_GROUPS)})"
    add("--group", type=parse_group, action="append", metavar="NAME:COUNT:REGION=RATE,...", help=about)
    add("--rate-sd", type=_amount, default=0.0, help="the spread of rates in a group, as a fraction of its mean")
    add("--years", type=_amount, nargs="+", default=[0.0, 1.0], help="the times of the visits (default: 0 1)")
    add("--runs", type=positive_integer, default=1, help="back-to-back scans at each visit")
    add("--upgrade-year", type=_amount, default=math.inf, help="change contrast, blur and noise from this time on")
    about = "; ".join(f"{name}: {meaning}" for name, meaning in FAMILIES.items())
    add("--confounds", nargs="+", choices=FAMILIES, default=[], metavar="NAME", help=f"for later visits. {about}")
    about = "give the confounds only to these participants, by number (default: to all)"
    add("--affected", type=positive_integer, nargs="+", default=[], metavar="N", help=about)
    add("--gap", type=_amount, default=4.0, help="holland-b: the gap around the inner sphere, in voxels")
    add("--seed", type=int, default=0, help="for all that is drawn at random (default: 0)")
    add = parser.add_argument_group("acquisition").add_argument
    for effect in fields(Protocol):
        flag, about = f"--{effect.name.replace('_', '-')}", f"{effect.metadata['help']} (default: %(default)s)"
        add(
            flag,
            type=_amount,
            nargs=3 if effect.name == "voxel_mm" else None,
            default=effect.default,
            metavar="X",
            help=about,
        )
    return parser


def run_command(arguments: Sequence[str] | None) -> int:
    try:
        options = build_parser().parse_args(with_hyphens(sys.argv[1:] if arguments is None else arguments))
    except SystemExit as stop:
        return int(stop.code or 0)
    return with_exit_status(lambda: _simulate(options))


def _simulate(options: argparse.Namespace) -> int:
    folder = options.output_dir
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not empty. Give a new folder.")
    if min(options.voxel_mm) < 0.3 or options.seed < 0:
        raise UsageError("--voxel-mm must be at least 0.3, and --seed at least 0.")
    if options.second_scan and not (options.head and options.model in ("deformation", "darkening")):
        raise UsageError("--second-scan needs the first as --head, and the deformation or darkening --model.")
    if options.second_scan and (len(options.years) != 2 or min(options.years) or options.runs > 1 or options.confounds):
        raise UsageError("--second-scan gives two real scans. Use --years 0 X, and neither --runs nor --confounds.")
    groups = options.group or [parse_group(text) for text in DEFAULT_GROUPS]
    if options.affected and (not options.confounds or max(options.affected) > sum(each.count for each in groups)):
        raise UsageError("--affected says who gets the --confounds. Give those, and numbers of the study's people.")
    reuse_memory()
    limit_threads(available_cpus())

    from ..bids.nifti import read_volume
    from ..images.simulation.head import scanned_head, template_head
    from ..images.simulation.spheres import model_a, model_b
    from ..simulate.study import write_spheres, write_study

    if options.model.startswith("holland"):
        write_spheres(folder, model_a() if options.model == "holland-a" else model_b(options.gap), options.seed)
    else:
        protocol = Protocol(**{effect.name: getattr(options, effect.name) for effect in fields(Protocol)})
        plan = plan_cohort(
            groups,
            options.years,
            protocol,
            options.runs,
            options.rate_sd,
            options.upgrade_year,
            options.seed,
            options.confounds,
            options.affected,
        )
        names = sorted({region for group in groups for region in group.yearly_percent})
        head = scanned_head(options.second_scan or options.head, names) if options.head else template_head(names)
        real = [read_volume(path) for path in (options.head, options.second_scan) if options.second_scan]
        write_study(folder, head, plan, options.seed, options.model, real)
    print(f"The simulated study is in {folder}, and its truth in {folder / 'sourcedata' / 'truth.tsv'}")
    return 0
