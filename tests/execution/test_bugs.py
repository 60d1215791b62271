"""A bug in one task is logged with its traceback and stops nothing, except in the tests."""

import pytest

from support.listening import Ear
from terraroof.algorithms.execution.bugs import STRICT, report_bug
from terraroof.algorithms.execution.job import Job


def second_item(items):
    try:
        return items[1]
    except Exception:
        report_bug(f"Building {items[0]}")
        return None


def test_a_bug_is_logged_once_with_its_traceback(monkeypatch):
    monkeypatch.delenv(STRICT)
    heard = Ear()
    assert list(Job(heard).map(second_item, [[1, 2], [3], [4], [5, 6]])) == [2, None, None, 6]
    assert heard.text.count("Traceback") == 1
    assert all(words in heard.text for words in ("Building 3", "IndexError", "second_item"))


def test_a_bug_fails_the_tests():
    with pytest.raises(IndexError):
        list(Job().map(second_item, [[3]]))
