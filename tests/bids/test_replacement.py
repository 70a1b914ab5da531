import shutil

from toy_study import killed

from bsiapp.bids.replacement import Replacement

NAMES = ["a.txt", "folder/b.txt", "folder/c.txt"]


def replace(root, text, names=NAMES):
    with Replacement(root, ".partial") as new:
        for name in names:
            new.write(name, text)
        new.commit({"a.txt": "kept/a.txt", "folder/c.txt": None}, names)


def contents(root):
    return {path.relative_to(root).as_posix(): path.read_text() for path in root.glob("[!.]*/*.txt")} | {
        path.name: path.read_text() for path in root.glob("*.txt")
    }


def test_a_kill_at_any_step_never_mixes_old_and_new_and_the_next_run_settles_it(tmp_path):
    old, new = dict.fromkeys(NAMES, "old"), dict.fromkeys(NAMES[:2], "new") | {"kept/a.txt": "old"}
    outcomes = []
    for step in range(99):
        shutil.rmtree(root := tmp_path / "out", ignore_errors=True)
        replace(root, "old")
        if not killed(lambda root=root: replace(root, "new", NAMES[:2]), step):
            break
        assert len({text for name, text in contents(root).items() if name in NAMES}) <= 1
        Replacement(root, ".partial").finish()
        outcomes.append([old, new].index(contents(root)))
        assert not (root / ".partial").exists()
    assert outcomes == sorted(outcomes)
    assert {*outcomes} == {0, 1}
