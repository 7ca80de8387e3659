"""No command is silent for long."""

import re
import time

from fokkerfit._progress import announce, counted, reporter, ticking


def heard(capsys, seconds=20):
    """Wait for the next lines."""
    for _ in range(seconds * 100):
        if text := capsys.readouterr().err:
            return text
        time.sleep(0.01)
    return ""


def test_silent_work_is_reported_by_its_stage_and_its_count(capsys):
    with ticking("starting", silence=0.05):
        assert re.match(r"starting \(\d+ s so far\)\n", heard(capsys))
        for _ in counted("ab", "letter"):
            capsys.readouterr()
            lines = heard(capsys) + heard(capsys)
    assert "letter 2 of 2 (" in lines


def test_a_message_that_came_too_soon_to_be_printed_is_the_next_tick(capsys):
    with ticking("starting", silence=0.3):
        show = reporter(True)
        show("first")
        show("second")
        assert "second (" in heard(capsys) + heard(capsys)


def test_nothing_is_said_while_results_are_written_or_afterwards(capsys):
    with ticking("", silence=0.02):
        time.sleep(0.1)
    announce("late")
    time.sleep(0.1)
    assert not capsys.readouterr().err
