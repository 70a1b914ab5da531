"""False change and slope of each method; and the recovery test against another simulator's truth."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from cases import CASES, HEADS, REAL, RESCANS, UNSEEN, aligned_cases, percent_change
from common import print_markdown, print_table, read_changes, timed

from bsiapp.common.labels import GROUPS
from bsiapp.common.settings import Settings
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.measures.results import Options, measure_of

USUAL = {"curve", "tissue", "scalp"}
OTHERS = {"fat", "motion", "coil", "voxel", "filter", "gradient", "flow"}

SESSIONS = {"known": ["--session-label", "base", "y2"], "rescans": []}


def measure(options):
    """A row for each case, method and region. Those that the `--table` has already are not measured again."""
    rows = pd.read_csv(options.table, sep="\t").to_dict("records") if options.table and options.table.exists() else []
    for head in options.heads:
        done = {(row["case"], row["method"]) for row in rows if row["head"] == f"head {head}"}
        missing = {case: [name for name in options.methods if (case, name) not in done] for case in options.cases}
        cases = [case for case in options.cases if missing[case]]
        aligned = aligned_cases(options.data, head, cases, options.seed, options.cache, options.regions)
        for case, form, series, regions, truth in aligned:
            results = {name: measure_of(name)(series, regions, Options()) for name in missing[case]}
            rows += [
                {"head": f"head {head}", "case": case, "form": form, "method": method, "region": region}
                | {"true": truth.get(region, 0.0)}
                | reading(change)
                for method, result in results.items()
                for region, change in result.changes.items()
            ]
            if options.table:
                pd.DataFrame(rows).to_csv(options.table, sep="\t", index=False)
    return pd.DataFrame(rows)


def reading(change):
    percent, error = percent_change(change), change.uncertainty
    return {"read": percent, "half_width": error.half_width(error.variance[0, 1], percent) if error else np.nan}


def with_slopes(rows):
    """Change put into a real scan is read against the same pair without it."""
    keys = ["head", "method", "region"]
    without = rows[rows.case == "real"].set_index(keys).read
    # The focal change is put into the first scan, so its pair runs backwards.
    signs = rows.case.map({"real, deformed": 1, "real, focal": -1})
    before = np.where(signs.notna(), signs * without.reindex(pd.MultiIndex.from_frame(rows[keys])).to_numpy(), 0)
    return rows.assign(
        slope=(rows.read - before) / rows.true.where(rows.true != 0),
        structure=rows.region.str.replace("-[LR]$", "", regex=True),
        unseen=rows["head"].str.removeprefix("head ").isin(UNSEEN),
    )


def rms(values):
    return np.sqrt(np.mean(values**2))


def scores(rows):
    real, slope = rms(rows.read[rows.case == "real"]), rows.slope[rows.case == "real, deformed"].mean()
    usual, deformed = rms(rows.read[rows.case.isin(USUAL)]), rows.slope[rows.case == "deformed"].mean()
    others = rms(rows.read[rows.case.isin(OTHERS)])
    return pd.Series(
        {"real, %": real, "real slope": slope, "real / slope": real / slope}
        | {"contrast, scalp / slope": usual / deformed, "other confounds / slope": others / deformed}
        | {"slope, deformed": deformed, "slope, darkened": rows.slope[rows.case == "darkened"].mean()}
    )


def by_case(rows):
    """The false change that is largest in size, or the range of the slopes."""

    def cell(part):
        if part.slope.isna().all():
            return f"{max(part.read, key=abs):+.2f}"
        return " to ".join(dict.fromkeys(f"{each:.2f}" for each in (part.slope.min(), part.slope.max())))

    rows = rows.assign(column=rows.structure + np.where(rows.unseen, ", unseen", ""))
    cells = rows.groupby(["case", "column"]).apply(cell, include_groups=False).unstack()
    return cells.reindex([case for case in CASES if case in cells.index])


def by_structure(rows):
    """The worst false change, and how often the interval held the truth: under a new contrast, and otherwise."""
    contrast = rows.case.str.contains("curve|tissue|scanner")
    kinds = {"real": rows[rows.case == "real"], "new contrast": rows[contrast]}
    kinds["other"] = rows[~contrast & ~rows.case.isin(REAL)]
    cells = {}
    for kind, part in ((kind, part) for kind, part in kinds.items() if len(part)):
        error = (part.read - part.true).abs()
        cells[f"{kind}: RMS, %"], cells[f"{kind}: worst, %"] = rms(error), error.max()
        cells[f"{kind}: held"] = f"{np.sum(error <= part.half_width)} of {len(part)}"
    return pd.Series(cells)


def coverage(rows):
    error = (rows.read - rows.true).abs()
    return pd.Series(
        {"readings": len(rows), "hold the truth, %": 100 * np.mean(error <= rows.half_width)}
        | {"median half-width": rows.half_width.median()}
        | {"widest on a plain pair": rows.half_width[rows.case.str.startswith("plain")].max()}
        | {"Spearman with error": rows.half_width.corr(error, method="spearman")}
    )


def intervals(rows):
    rows = rows.dropna(subset="half_width")
    simulated = rows[~rows.case.isin(REAL)]
    sets = {
        "simulated": simulated,
        "of which unseen": simulated[simulated.unseen],
        "real rescans": rows[rows.case == "real"],
    }
    tables = {
        name: part.groupby("structure").apply(coverage, include_groups=False)
        for name, part in sets.items()
        if len(part)
    }
    return pd.concat(tables, names=["pairs"]).reset_index("structure")


def print_methods(arguments):
    """False change and slope of each method: on real rescans, and under simulated confounds and atrophy."""
    arguments.add_argument("--heads", nargs="+", choices=[*RESCANS, *HEADS, *UNSEEN], default=[*RESCANS, *HEADS])
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    arguments.add_argument("--seed", type=int, default=1, help="draws other forms of every confound")
    arguments.add_argument("--methods", nargs="+", default=list(Settings().methods))
    arguments.add_argument("--regions", nargs="+", choices=GROUPS, default=Settings.regions)
    arguments.add_argument("--table", type=Path, help="a file that keeps every reading, so that a run can be resumed")
    arguments.add_argument("--cache", type=Path, help="a folder that keeps each aligned case, at 0.3 GB each")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    rows = with_slopes(measure(options))
    rows = rows[(rows.case != "real, focal") | rows.slope.notna()]
    table = rows.groupby(["structure", "method"], sort=False).apply(scores, include_groups=False)
    print_markdown(table.sort_values(["structure", "real / slope"]).reset_index("method"))
    for method in options.methods:
        print(by_case(rows[rows.method == method]).rename_axis(method).to_markdown(disable_numparse=True), end="\n\n")
    if rows.half_width.notna().any():
        print_markdown(intervals(rows))
        print_markdown(rows.dropna(subset="half_width").groupby("structure").apply(by_structure, include_groups=False))


def run(options, name):
    """Both levels on a dataset. Returns the output folder, and all participants' slopes."""
    raw, output = options.data / name, options.output / name
    flags = ["--recovery-test", "--outputs", "minimal", "--n-cpus", options.n_cpus, "--methods", *options.methods]
    flags += ["--regions", *options.regions]
    timed(raw, output, "participant", *flags, *SESSIONS[name])
    timed(raw, output, "group")
    paths = sorted(output.glob("sub-*/*_desc-recovery_slopes.tsv"))
    return output, pd.concat(pd.read_csv(path, sep="\t").assign(participant_id=path.parent.name) for path in paths)


def with_structures(rows):
    return rows.assign(structure=rows.region.str.replace("-[LR]$", "", regex=True))


def against_truth(data, output, slopes):
    truth = pd.concat(pd.read_csv(path, sep="\t") for path in data.glob("known/sourcedata/*_truth.tsv"))
    keys = ["participant_id", "session_from", "session_to", "region"]
    rows = read_changes(output).merge(truth, on=keys, suffixes=("", "_true"))
    rows = rows.assign(truth=rows.change_percent / rows.change_percent_true)
    rows = with_structures(rows.merge(slopes.query("model == 'deformation'")))
    rows = rows.assign(difference=rows.slope - rows.truth, worst=(rows.slope - rows.truth).abs())
    summary = {"slope": "mean", "truth": "mean", "difference": "mean", "worst": "max"}
    return rows.groupby(["structure", "method"]).agg(summary).reset_index("method")


def cost(output):
    """Each participant's time over that without the test, from the stages of one run."""
    stages = [json.loads(path.read_text())["StageSeconds"] for path in output.glob("sub-*/*_provenance.json")]
    return [sum(each.values()) / (sum(each.values()) - each["recovery test"]) for each in stages]


def print_recovery(arguments):
    """The recovery test against a truth that another simulator made, its slopes on real rescans, and its cost."""
    arguments.add_argument("--datasets", nargs="+", choices=SESSIONS, default=list(SESSIONS))
    arguments.add_argument("--methods", nargs="+", default=["all"])
    arguments.add_argument("--regions", nargs="+", default=["brain", "ventricles", "hippocampus"])
    arguments.add_argument("--output", type=Path, help="a folder that keeps the results")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        options.output = options.output or Path(folder)
        for name in options.datasets:
            output, slopes = run(options, name)
            rows = with_structures(slopes[~slopes.region.isin(GROUPS["cortex"])])
            print_markdown(rows.pivot_table("slope", ["method", "structure"], "model").reset_index("structure"))
            if name == "known":
                print_markdown(against_truth(options.data, output, slopes))
            print(
                f"{name} took {', '.join(f'{each:.2f}' for each in cost(output))} times as long as without the test\n"
            )


if __name__ == "__main__":
    print_table(print_methods, print_recovery)
