"""A study of toy heads that lives on: scans come and go, and both levels run many times, in this process."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

import pandas as pd
import pytest
from helpers import make_dataset, run, t1w
from toy import toy_preparation, toy_scan

from bsiapp.bids.paths import sha256
from bsiapp.execution.worker import Job
from bsiapp.images.pipeline import run as pipeline
from bsiapp.record.layout import ParticipantFiles

OPTIONS = ["--methods", "kn-bsi", "--regions", "brain", "--outputs", "minimal"]
_measured = {}


@contextmanager
def quick_runs():
    """The image wing is a function of its inputs, so each set of them is measured once in all these tests."""
    measure = pipeline.run_participant

    def once(bids_dir, visits, settings, progress, *others):
        scans = [(v.session, p.name, sha256(p), sidecar(p)) for v in visits for p in v.scans]
        if (key := (*scans, settings)) not in _measured:
            record, files = measure(bids_dir, visits, settings, progress, *others)
            _measured[key] = record, {path: each() if callable(each) else each for path, each in files.contents.items()}
        record, contents = _measured[key]
        return replace(record), ParticipantFiles(record.participant, dict(contents))

    def sidecar(scan):
        path = scan.with_name(scan.name.partition(".")[0] + ".json")
        return path.exists() and path.read_text()

    with toy_preparation(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "run_participant", once)
        patch.setattr(Job, "run_apart", lambda job, _: job.run())
        patch.setattr("bsiapp.execution.batch.available_gigabytes", lambda: 4)  # one job at a time
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        yield


class ToyStudy:
    """At first, sub-01 and sub-02 are controls and sub-03 a patient, each with two visits a year apart."""

    def __init__(self, root):
        self.root, self.raw, self.out = root, root / "raw", root / "out"
        groups = "participant_id\tgroup\nsub-01\tcontrol\nsub-02\tcontrol\nsub-03\tpatient\nsub-04\tpatient\n"
        make_dataset(self.raw, {"participants.tsv": groups})
        for seed, (name, session) in enumerate([(name, n) for name in ("01", "02", "03") for n in (1, 2)], 1):
            self.put(name, session, seed)

    def put(self, name, session, seed):
        make_dataset(self.raw, {t1w(name, session): toy_scan(seed)})
        if not (self.raw / f"sub-{name}/sub-{name}_sessions.tsv").exists():
            self.date(name, [0, 365, 730])

    def date(self, name, days):
        dates = (pd.Timestamp("2019-03-14") + pd.Timedelta(days=each) for each in days)
        rows = "".join(f"ses-{n}\t{date:%Y-%m-%d}\n" for n, date in enumerate(dates, 1))
        make_dataset(self.raw, {f"sub-{name}/sub-{name}_sessions.tsv": f"session_id\tacq_time\n{rows}"})

    def remove(self, name, session=None):
        shutil.rmtree(self.raw / f"sub-{name}" / (f"ses-{session}" if session else ""), ignore_errors=True)

    def measure(self, *options):
        return run(self.raw, self.out, "participant", *OPTIONS, *options)

    def group(self, *options):
        return run(self.raw, self.out, "group", *options)

    def table(self, name):
        return pd.read_csv(self.out / f"group/{name}.tsv", sep="\t")

    def left_out(self):
        return self.table("excluded").query("left_out == 'everything'").set_index("participant_id").reason.to_dict()

    def files(self, pattern="**/*"):
        return {p.relative_to(self.out).as_posix(): p.read_bytes() for p in self.out.glob(pattern) if p.is_file()}


def killed(work, step):
    """Do `work` in a process that dies, with no cleaning up, at this `step` among its syncs and renames.

    Says whether it got that far.
    """
    if not (child := os.fork()):
        steps = count()
        for name in ("fsync", "rename", "replace"):
            real = getattr(os, name)
            setattr(os, name, lambda *given, real=real: os._exit(9) if next(steps) == step else real(*given))
        try:
            work()
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
