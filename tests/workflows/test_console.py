"""Messages go through the log, and reach standard error only with `progress`."""

import logging

import pytest

from cascadefit.diagnostic import as_line, from_line, note, tell, warning
from cascadefit.workflows.console import with_console


@with_console
def work(*, progress=True):
    tell(warning("5% is odd.", "t.csv, row 2"), note("warning: signs were skipped."))


def test_progress_writes_each_message_once_with_its_severity(capsys, caplog):
    work()
    said = "Warning: t.csv, row 2: 5% is odd.\nNote: warning: signs were skipped.\n"
    assert capsys.readouterr().err == said and not caplog.records


def test_without_progress_the_messages_are_in_the_log_alone(capsys, caplog):
    caplog.set_level(logging.INFO, "cascadefit")
    work(progress=False)
    assert [each.levelname for each in caplog.records] == ["WARNING", "INFO"]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("each", [note("a: b."), warning("a: b."), warning("b.", "t.csv, row 2")])
def test_a_stored_note_keeps_its_severity(each):
    assert from_line(as_line(each)) == each
