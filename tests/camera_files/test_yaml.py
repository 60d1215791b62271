"""YAML as camera files use it, and as people type it."""

import pytest

from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.yaml_documents import parse_yaml


def test_anchors_and_merges_are_resolved():
    text = "a: &wide\n  size: &size [6, 4]\n  k1: 1e-5\nb:\n  k1: 2\n  <<: *wide\nc: {size: *size}\n"
    size = ["6", "4"]
    assert parse_yaml(text, "c.yaml") == {
        "a": {"size": size, "k1": "1e-5"},
        "b": {"size": size, "k1": "2"},
        "c": {"size": size},
    }


def test_the_earlier_of_two_merged_mappings_wins():
    assert parse_yaml("a: &a {k: 1}\nb: &b {k: 2}\nc: {<<: [*a, *b]}", "c.yaml")["c"] == {"k": "1"}


@pytest.mark.parametrize(
    "text",
    [
        "%YAML:1.0\n---\n010:\n\tsize: [6, 4]",
        "010:\n  size:[6, 4]",
        "010:\n\xa0\xa0size: (6, 4)  # pixels",
        "'010':\n  size: !!python/tuple\n  - 6\n  - 4",
    ],
)
def test_slips_of_typing_and_other_programs_habits(text):
    assert parse_yaml(text, "c.yaml") == {"010": {"size": ["6", "4"]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  k: 1\n  k: 2", "Line 3 .* repeats 'k'"),
        ("a:\n  k: 1\n  focal 50\n  j: 2", "Line 3 .*'focal 50'"),
        ("a:\n  k: [1, 2\n  j: 2", "Line 2 "),
        ("a: *nowhere", "Line 1 .*undefined alias"),
        ("filename,x,y\na,1,2", "Line 1 .*YAML camera file"),
    ],
)
def test_a_fault_is_given_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "c.yaml")
