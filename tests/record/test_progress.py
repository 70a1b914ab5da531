from bsiapp.record import progress


def test_the_time_left_follows_the_visits_that_are_left(monkeypatch, capsys):
    clock = iter([0, 0, 120, 120, 360, 360, 600])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    countdown = progress.Countdown([2, 4, 4], workers=1)
    for visits in (2, 4, 4):
        with countdown.one(visits):
            pass
    monkeypatch.undo()
    lines = ["1 of 3 done; about 8 min left", "2 of 3 done; about 4 min left", "3 of 3 done"]
    assert capsys.readouterr().err.splitlines() == lines
