from pathlib import PurePosixPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ephyslake import EphyslakeWarning, UsageError
from ephyslake.store.catalog.columns import numeric_columns, typed
from ephyslake.store.catalog.pattern import NamePattern
from ephyslake.store.catalog.query import Query

TEXTS = [
    {"id": "a", "subject": "001", "run": "01", "group": "HC", "age": "30.5"},
    {"id": "b", "subject": "9", "run": "02", "group": "FMS x"},
    {"id": "c", "subject": "10", "run": "3", "my column": "y"},
]
ROWS = [typed(row, numeric_columns(TEXTS)) for row in TEXTS]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("run == 2", "b"),
        ('run = "2"', "b"),
        ("subject == 001", "a"),
        ("subject == '2'", ""),
        ("subject > 9", "c"),
        ("age >= 30.5", "a"),
        ("age != 30.5", "bc"),
        ("run in (1, 3,)", "ac"),
        ("group not in ['HC']", "bc"),
        ("group like 'F*'", "b"),
        ("id ~ '[ab]' AND NOT run < 2", "b"),
        ("run == 1 or run == 2 and group == HC", "a"),
        ("(run == 1 or run == 2) and group != HC", "b"),
        ("group is missing", "c"),
        ("`my column` is not missing", "c"),
    ],
)
def test_selections(text, ids):
    assert "".join(row["id"] for row in ROWS if Query(text, ROWS).matches(row)) == ids


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rnu == 2", "did you mean 'run'.*known: id, subject"),
        ("run == two", "holds numbers"),
        ("run ==", "expected a value"),
        ("group == 'HC", "unclosed quote"),
        ("run == age", "two columns"),
        ("__import__('os').system('true')", "unknown column"),
        ("(" * 5000 + "run == 1" + ")" * 5000, "nesting"),
        ("not " * 5000 + "run == 1", "nesting"),
        ("x" * 200_001, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_selections(text, message):
    with pytest.raises(UsageError, match=message):
        Query(text, ROWS)


def test_a_long_flat_selection_needs_no_stack():
    assert Query(" or ".join(["run == 7"] * 10_000 + ["run == 1"]), ROWS).matches(ROWS[0])


WORDS = "run group age subject == != < in not and or like is missing ( ) [ ] , 1 'a' \" ` * 1e999 -".split()  # noqa: SIM905


@settings(max_examples=400)
@given(st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=9).map(" ".join))
def test_any_selection_gives_an_answer_or_our_error(text):
    try:
        query = Query(text, ROWS)
    except UsageError:
        return
    assert all(isinstance(query.matches(row), bool) for row in ROWS)


@pytest.mark.parametrize(
    ("pattern", "path", "fields"),
    [
        ("S{subject}R{run}.edf", "/x/S001R02.EDF", {"subject": "001", "run": "02"}),
        ("{subject}_{condition}", "V6_pre_EC.set", {"subject": "V6", "condition": "pre_EC"}),
        ("{group}/{subject}-*.edf", "/d/HC/p1-x.edf", {"group": "HC", "subject": "p1"}),
        ("{subject}/{subject}_{n}.h5", "a/b_1.h5", None),
        ("a+(b){n}.edf", "a+(b)7.edf", {"n": "7"}),
        ("S{subject}.edf", "T1.edf", None),
        ("".join(f"{{f{n}}}" for n in range(60)) + "!", "a" * 250, None),
    ],
    ids=range(7),
)
def test_patterns(pattern, path, fields):
    assert NamePattern(pattern).match(PurePosixPath(path)) == fields


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["{a}", "{b}", "{", "}", "*", "?", "/", "x", "."])).map("".join), st.text("x./y")
)
def test_any_pattern_gives_fields_or_our_error(pattern, name):
    try:
        fields = NamePattern(pattern).match(PurePosixPath(name))
    except UsageError:
        return
    assert fields is None or all(value and value in name for value in fields.values())


def test_a_near_miss_in_text_is_pointed_out():
    with pytest.warns(EphyslakeWarning, match="subject '1'; did you mean '001'"):
        assert not any(map(Query("subject == '1'", ROWS).matches, ROWS))
