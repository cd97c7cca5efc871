"""Selections that order dates, which the catalog keeps as they were written."""

import pytest

from ephyslake.store.catalog.query import Query
from ephyslake.store.errors import EphyslakeWarning, UsageError


def selected(where, *visits):
    rows = [{"visit": visit} for visit in visits]
    query = Query(where, rows)
    return [number for number, row in enumerate(rows) if query.matches(row)]


@pytest.mark.parametrize(
    "visits",
    [
        ["14/03/2021", "02/04/2021", "25/11/2020"],
        ["3/14/21", "4/2/21", "11/25/20"],
        ["14.03.2021", "02.04.2021", "05.11.2020"],
        ["14-Mar-2021", "2 Apr 2021", "2020/11/25"],
        ["2021-03-14", "2021-04-02T10:00:00+02:00", "2020-11-25"],
        ["04/03/2021", "02/04/2021", "05/11/2020"],  # either way round
    ],
)
def test_dates_are_ordered_by_the_calendar(visits):
    assert selected('visit > "2021-01-01"', *visits) == [0, 1]


@pytest.mark.parametrize("limit", ["2021-03-15", "2021", "spring"])
def test_an_order_that_cannot_be_known_is_refused(limit):
    with pytest.raises(UsageError, match=r"dates.*2021-03-14"):
        selected(f'visit > "{limit}"', "04/03/2021", "02/04/2021")


def test_other_text_among_dates_is_said_and_a_month_still_orders_iso_dates():
    with pytest.warns(EphyslakeWarning, match="'pending' among its dates"):
        assert selected('visit > "2021-01-01"', "14/03/2021", "pending") == [0]
    assert selected('visit >= "2021-03"', "2021-03-14", "2021-02-01") == [0]
