"""Programs written against a released interface keep working."""

import json

import pytest

from tests.promises import interface, record


def test_nothing_that_was_promised_is_gone_or_changed():
    promised = json.loads(record.INTERFACE.read_text())
    assert interface.breaks(promised, interface.snapshot()) == []


@pytest.mark.parametrize(
    ("was", "now", "compatible"),
    [
        ("(a, b=1)", "(a, b=1, c=2, *, d=None, **more)", True),
        ("(a, *, b=1, c=2)", "(a, c=2, *, b=1)", True),
        ("(a, /, b)", "(renamed, b=0)", True),
        ("(a, **options)", "(a, *, b=1, **others)", True),
        ("(a, b=1)", "(a, renamed=1)", False),
        ("(a, b=1)", "(a, b=2)", False),
        ("(a, b=1)", "(a, b)", False),
        ("(a, b=1)", "(a, c=0, b=1)", False),
        ("(a, b=1)", "(a, *, b=1)", False),
        ("(a, b=1)", "(a, /, b=1)", False),
        ("(a)", "(a, *, b)", False),
        ("(a, *more)", "(a, b=1, *more)", False),
        ("(a, **options)", "(a)", False),
        ("parameter", "setting", False),
        ("(a)", "value", False),
        ("preset", None, False),
    ],
)
def test_additions_pass_and_breaks_fail(was, now, compatible):
    current = {"added": "value"} | ({"name": now} if now else {})
    assert (interface.breaks({"name": was}, current) == []) == compatible


def test_a_name_may_move_to_the_top_level_with_all_its_members():
    promised = {"jm.room.Kind": "(a)", "jm.room.Kind.member": "value"}
    current = {"jm.room.Kind": "jm.Kind", "jm.Kind": "(a, b=1)"}
    assert interface.breaks(promised, current) == ["jm.room.Kind.member is gone"]
