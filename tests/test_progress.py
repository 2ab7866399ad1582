import time

import pytest

from ssfactor.progress import progress_bar


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")


def test_slow_work_shows_on_standard_error_and_hides_the_work_inside_it(terminal, capsys):
    seen = ""
    with progress_bar("Outer", None, delay=0.01), progress_bar("Inner", 3) as advance:
        advance(1)
        print("a result")
        for _ in range(3000):
            if "Outer" in seen:
                break
            time.sleep(0.01)
            seen += "|".join(capsys.readouterr())
    assert seen.startswith("a result\n|") and "Outer" in seen and "Inner" not in seen


def test_quick_work_shows_nothing(terminal, capsys):
    with progress_bar("Quick", 3, delay=600) as advance:
        advance(3)
    assert capsys.readouterr() == ("", "")


def test_a_log_gets_no_bar(monkeypatch, capsys):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with progress_bar("Logged", 3) as advance:
        advance(3)
    assert capsys.readouterr() == ("", "")
