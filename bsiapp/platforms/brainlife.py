"""`--brainlife`: from Brainlife's config.json to a BIDS tree, and from the results to product.json."""

import html
import json
import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..bids.paths import json_text, read_json, write_atomically
from ..derivatives.layout import qc_path, summary_path
from ..derivatives.reading import failure_reasons, finished_participants, longest_changes, read_changes, read_summaries
from ..errors import UsageError
from ..quality.findings import Finding, by_weight
from ..report.wording import by_interest, sentence

_SCAN_KEYS = ("t1", "t1w")
_OPTIONS = ("methods", "regions", "registration", "dof", "pairwise", "bias_tests", "n_cpus", "control_group")
_COLUMNS = {
    "acq_time": ("acq_time", "AcquisitionDateTime", "AcquisitionDate"),
    "days": ("days",),
    "examination_date": ("examination_date",),
    "age": ("age",),
    "group": ("group", "diagnosis"),
}
_MARKER = ".bsiapp-brainlife"
_MOST_MESSAGES, _MOST_RESULTS = 30, 100  # Brainlife keeps product.json in its database

Meta = dict[str, Any]


def run_brainlife(config_file: Path, main: Callable[[Sequence[str]], int]) -> int:
    """Make `bids`, `output` and product.json beside `config_file`. `main` is bsiapp's command."""
    folder = config_file.absolute().parent
    bids, output, product = folder / "bids", folder / "output", folder / "product.json"
    try:
        config = read_json(config_file, UsageError)
        participants = _write_tree(bids, _scans(config_file, config))
    except UsageError as error:
        write_atomically(product, json_text({"brainlife": [_message("error", str(error))], "results": []}))
        raise
    options = list(_options(config))
    status = main([str(bids), str(output), "participant", *options])
    done = finished_participants(output) if status in (0, 1) else []
    finished = [name for name in done if name in participants and summary_path(output, name).exists()]
    if len(finished) > 1:
        status = max(status, main([str(bids), str(output), "group", *options, "--participant-label", *participants]))
    write_atomically(product, json_text(_product(output, participants, finished, status)))
    return status or int(not finished)


def _scans(config_file: Path, config: dict[str, Any]) -> list[tuple[Path, Meta]]:
    key = next((key for key in _SCAN_KEYS if config.get(key)), "t1")
    paths, listed = config.get(key) or [], config.get("_inputs")
    paths = paths if isinstance(paths, list) else [paths]
    inputs = (
        [each for each in listed if isinstance(each, dict) and key in each.get("keys", [key])]
        if isinstance(listed, list)
        else []
    )
    if not paths or len(inputs) != len(paths):
        raise UsageError(
            f"{config_file} has {len(paths)} scans under {key} and {len(inputs)} _inputs for them. "
            "Select two or more T1w scans."
        )
    scans = [
        (config_file.absolute().parent / str(path), each.get("meta") or {})
        for path, each in zip(paths, inputs, strict=True)
    ]
    for path, meta in scans:
        if not path.is_file():
            raise UsageError(f"{path} doesn't exist. Stage the input again.")
        if not all(_label(meta.get(name)) for name in ("subject", "session")):
            raise UsageError(f"{path} has no subject or no session in its metadata. Add them to that data object.")
    return scans


def _label(value: Any) -> str:
    return "" if value is None else re.sub(r"^(sub|ses)-|[^A-Za-z0-9]", "", str(value))


def _write_tree(root: Path, scans: Sequence[tuple[Path, Meta]]) -> list[str]:
    """Link the scans into a BIDS dataset, and return its participants."""
    if root.exists() and not (root / _MARKER).exists():
        raise UsageError(f"{root} is in the way, and bsiapp didn't make it. Move it.")
    tree: dict[str, dict[str, list[tuple[Path, Meta]]]] = defaultdict(lambda: defaultdict(list))
    spellings: dict[tuple[str, ...], str] = {}
    for path, meta in scans:
        participant, session = f"sub-{_label(meta['subject'])}", f"ses-{_label(meta['session'])}"
        for key, text in (((participant,), str(meta["subject"])), ((participant, session), str(meta["session"]))):
            if spellings.setdefault(key, text) != text:
                raise UsageError(f"{text!r} and {spellings[key]!r} are both {key[-1]} in BIDS. Rename one.")
        tree[participant][session].append((path, meta))
    shutil.rmtree(root, ignore_errors=True)
    write_atomically(root / _MARKER, "")
    write_atomically(
        root / "dataset_description.json", json_text({"Name": "Brainlife inputs", "BIDSVersion": "1.10.0"})
    )
    for participant, sessions in tree.items():
        rows = [{"session_id": session} | _session_row(runs[0][1]) for session, runs in sessions.items()]
        write_atomically(
            root / participant / f"{participant}_sessions.tsv", pd.DataFrame(rows).to_csv(sep="\t", index=False)
        )
        for session, runs in sessions.items():
            for run, (path, meta) in enumerate(runs, 1):
                # These tell a repeat from another kind of scan, which must not be averaged in.
                acq, ce, rec, echo, part = (
                    f"{name}-{_label(meta[name])}_" if meta.get(name) else ""
                    for name in ("acq", "ce", "rec", "echo", "part")
                )
                stem = (
                    root
                    / participant
                    / session
                    / "anat"
                    / f"{participant}_{session}_{acq}{ce}{rec}run-{run}_{echo}{part}T1w"
                )
                write_atomically(stem.with_suffix(".json"), json.dumps(meta))
                stem.with_suffix(".nii.gz" if path.suffix == ".gz" else ".nii").symlink_to(path.resolve())
    return list(tree)


def _session_row(meta: Meta) -> dict[str, str]:
    return {
        column: str(meta[key]) for column, keys in _COLUMNS.items() for key in keys[::-1] if meta.get(key) is not None
    }


def _options(config: dict[str, Any]) -> Iterator[str]:
    for name in (name for name in _OPTIONS if config.get(name)):
        flag, value = f"--{name.replace('_', '-')}", config[name]
        if name in ("methods", "regions"):
            yield from [flag, *re.findall(r"\w[\w-]*", str(value))]
        else:
            yield flag if value is True else f"{flag}={value}"


def _message(kind: str, text: str) -> dict[str, str]:
    return {"type": kind, "msg": html.escape(text[:500], quote=False)}


def _doubts(output: Path, participant: str, summary: pd.DataFrame) -> Iterator[dict[str, str]]:
    records = read_json(qc_path(output, participant), UsageError)["Findings"]
    for topic in by_weight([Finding(**record) for record in records], summary)[0]:
        yield _message("error" if topic.level == "fail" else "warning", f"{participant}: {topic}")


def _product(output: Path, participants: Sequence[str], finished: Sequence[str], status: int) -> dict[str, Any]:
    """The answers come first, and then what puts them in doubt."""
    answers, doubts, summary = [], [], []
    for name in participants:
        if name not in finished:
            reason = failure_reasons(output, name) or f"was not measured (status {status}); see the error log"
            doubts.append(_message("error", f"{name} {reason}"))
            continue
        rows = by_interest(read_summaries(output, [name]))
        answers.append(_message("info", f"{name}: {sentence(rows.iloc[0].to_dict())}"))
        doubts += _doubts(output, name, rows)
        summary += _records(rows)
    doubts.sort(key=lambda message: message["type"] != "error")
    return {
        "brainlife": [*answers[: max(_MOST_MESSAGES // 2, _MOST_MESSAGES - len(doubts))], *doubts][:_MOST_MESSAGES],
        "summary": summary[:_MOST_RESULTS],
        "results": _records(longest_changes(read_changes(output, finished))),
    }


def _records(rows: pd.DataFrame) -> list[Meta]:
    return list(json.loads(rows.head(_MOST_RESULTS).to_json(orient="records")))
