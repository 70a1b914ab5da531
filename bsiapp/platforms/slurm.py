"""`--slurm`: a job array over the participants that are not done, and then the group level."""

import argparse
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..common.errors import UsageError
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..dataset.ledger import Ledger
from ..execution.batch import results_of
from ..execution.needs import HEADROOM, needed_minutes
from ..execution.planning import Plan, plan_jobs
from ..execution.publishing import is_shown
from ..execution.worker import Job
from ..images.reading.gradients import coil_files

_DEFAULT_CPUS, _USUAL_GB = 2, 2.0
_GROUP_RESOURCES = ["--cpus-per-task=1", "--mem=4G"]
_GROUP_MINUTES, _CHECKED_A_MINUTE = 30, 50  # it reads every participant's scans, to compare them with the records
_NOT_FORWARDED = "slurm.*|participant_label|n_cpus|scans|scans_output"

# Apptainer unpacks an image here where it can't mount one, and removes the folder when the container ends.
_SANDBOX = r".*/rootfs-\d+(/root)?/?"

# The cluster is asked for its limit when the script runs, because inside a container it can't be. 0 is no arrays.
_SCRIPT = """\
#!/bin/bash
set -euo pipefail
participants=({participants})
limit={limit}
limit=${{limit:-1000}}
size=$((limit ? limit : 1))
arrays=""
for ((start = 0; start < ${{#participants[@]}}; start += size)); do
    part=("${{participants[@]:start:size}}")
    if ((limit)); then
        kind=array task='$SLURM_ARRAY_TASK_ID' form=(--array="0-$((${{#part[@]}} - 1))" --output=logs/slurm-%A_%a.out)
    else
        kind=job task=0 form=(--output=logs/slurm-%j.out)
    fi
    job=$({{
        echo '#!/bin/bash'
        declare -p part
        printf '%s\\n' "task=$task" {participant_job}
    }} | sbatch --parsable "${{form[@]}}" {participant_options})
    arrays+=":${{job%%;*}}"
    echo "Submitted the $kind ${{job%%;*}}, of ${{#part[@]}} participants"
done
job=$(printf '%s\\n' '#!/bin/bash' {group_job} |
    sbatch --parsable ${{arrays:+--dependency=afterany$arrays}} --output=logs/slurm-%j.out {group_options})
echo "Submitted the group job ${{job%%;*}}"
"""
_ASK_LIMIT = """$(scontrol show config | awk '
    $1 == "MaxArraySize" { most = $3 }
    match($0, /max_array_tasks=[0-9]+/) { tasks = substr($0, RSTART + 16, RLENGTH - 16) + 0 }
    END { print tasks && tasks < most ? tasks : most }' || true)"""


def run_slurm(
    dataset: Dataset, options: argparse.Namespace, parser: argparse.ArgumentParser, settings: Settings
) -> int:
    """Submit the jobs, or with `--slurm-print` print the script that would."""
    if not options.slurm_print and not shutil.which("sbatch"):
        raise UsageError("--slurm needs sbatch. Inside a container, use --slurm-print and pipe its output to bash.")
    plan, unshown = Plan(), []
    if options.analysis_level == "participant":
        ledger = Ledger(dataset, options.output_dir)
        plan = plan_jobs(ledger, dataset.participants(options.participant_label), settings, options.verbose)
        copies, _ = ledger.survey()
        unshown = [job for job in plan.done if not is_shown(job.shelf, *results_of(job, copies))]
        plan.say_shortfalls(options.n_cpus or _DEFAULT_CPUS, float(options.slurm_memory or math.inf))
    (options.output_dir / "logs").mkdir(exist_ok=True)
    script = submission_script(dataset, plan, unshown, options, _forwarded(options, parser), settings)
    if options.slurm_print:
        print(script, end="")
        return 0
    return 1 if subprocess.run(["bash", "-s"], input=script, text=True).returncode else 0


def submission_script(
    dataset: Dataset,
    plan: Plan,
    unshown: Sequence[Job],
    options: argparse.Namespace,
    forwarded: Sequence[str],
    settings: Settings,
) -> str:
    """The `unshown` need only new tables. Those that have failed get a task too, in case they are mended by then."""
    cpus = options.n_cpus or _DEFAULT_CPUS
    scans = max((sum(len(visit.scans) for visit in job.visits) for job in plan.jobs), default=2)
    gigabytes = max((need.memory for need in plan.needs(cpus)), default=_USUAL_GB)
    longest = max(needed_minutes(scans, each) for each in {settings, *(job.settings for job in plan.jobs)})
    resources = [
        f"--cpus-per-task={cpus}",
        f"--mem={options.slurm_memory or math.ceil(HEADROOM * gigabytes)}G",
        f"--time={options.slurm_time or longest}",
    ]
    output = str(_full(options.output_dir))
    if options.bids_dir:
        folders = [str(_full(options.bids_dir)), output]
    else:
        folders = ["--scans", *(str(_full(path)) for path in options.scans), f"--output={output}"]
    command = f"exec {_launcher(options, [*(dataset.originals or {}).values()])} {shlex.join(folders)}"
    chosen = [f"--participant-label={label}" for label in options.participant_label or ()]
    minutes = _GROUP_MINUTES + len(list(dataset.root.glob("sub-*/"))) // _CHECKED_A_MINUTE
    own = '"--participant-label=${part[task]}"'

    def sbatch_options(name: str, needs: Sequence[str]) -> str:
        place = [f"--job-name={name}", f"--chdir={_full(options.output_dir)}"]
        return shlex.join([*place, *needs, *(options.slurm_option or ())])

    return _SCRIPT.format(
        participants=shlex.join([*(job.progress.participant for job in [*plan.jobs, *unshown]), *plan.failed]),
        limit=options.slurm_array_size or _ASK_LIMIT,
        participant_job=shlex.quote(f"{command} participant {own} {shlex.join([f'--n-cpus={cpus}', *forwarded])}"),
        participant_options=sbatch_options("bsiapp", resources),
        group_job=shlex.quote(f"{command} group {shlex.join([*chosen, *forwarded])}"),
        group_options=sbatch_options("bsiapp-group", [*_GROUP_RESOURCES, f"--time={minutes}"]),
    )


def _launcher(options: argparse.Namespace, scans: Sequence[Path]) -> str:
    """Shell words that start this installation, or the image that was named or that we are in."""
    image = options.slurm_image or _own_image()
    if not image:
        return shlex.join([sys.executable, "-P", "-m", "bsiapp"])
    read = [options.bids_dir, options.segmentations, options.atlas_library, options.bids_filter_file, options.measures]
    read += [
        options.exclude,
        options.visits,
        options.lesion_masks,
        options.gradient_coefficients,
        *coil_files(options.gradient_coefficients),
        *_common_folders(scans),
    ]
    inputs, outputs = (
        list(dict.fromkeys(_full(path) for path in paths if path))
        for paths in (read, (options.output_dir, options.work_dir))
    )
    for path in (path for path in inputs + outputs if {",", ":"} & set(str(path))):
        raise UsageError(f"Apptainer can't bind {path}, which has a comma or a colon in it. Rename it.")
    binds = [*(f"--bind={path}:{path}:ro" for path in inputs), *(f"--bind={path}" for path in outputs)]
    location = image if "://" in image else str(_full(image))
    return f'"$(command -v apptainer || echo singularity)" {shlex.join(["run", "--cleanenv", *binds, location])}'


def _common_folders(scans: Sequence[Path]) -> list[Path]:
    """Few that hold all `scans`, with their sidecars."""
    trees = defaultdict(list)
    for folder in (_full(scan).parent for scan in scans):
        trees[folder.parts[:3]].append(folder)
    return [Path(os.path.commonpath(folders)) for folders in trees.values()]


def _own_image() -> str | None:
    image = os.environ.get("APPTAINER_CONTAINER") or os.environ.get("SINGULARITY_CONTAINER")
    if image and re.fullmatch(_SANDBOX, image):
        raise UsageError(f"{image} is a temporary copy, gone when the jobs start. Name the image with --slurm-image.")
    if not image and "BSIAPP_CONTAINER" in os.environ:
        raise UsageError("The jobs can't run this container's own bsiapp. Name an Apptainer image with --slurm-image.")
    return image


def _full(given: str | Path) -> Path:
    """Absolute, and without `..`: a container lacks the folder that it would climb out of. A file keeps its name."""
    path = Path(given).absolute()
    if ".." not in path.parts:
        return path
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _forwarded(options: argparse.Namespace, parser: argparse.ArgumentParser) -> list[str]:
    """The options that differ from their defaults, with absolute paths."""
    words = []
    for action in parser._actions:
        value = getattr(options, action.dest, action.default)
        if action.option_strings and value != action.default and not re.fullmatch(_NOT_FORWARDED, action.dest):
            flag = action.option_strings[-1]
            if action.nargs == 0:
                words += [flag] * int(value)
            elif isinstance(value, list):
                words += [flag, *map(str, value)]
            else:
                words.append(f"{flag}={_full(value) if action.metavar in ('FILE', 'DIR') else value}")
    return words
