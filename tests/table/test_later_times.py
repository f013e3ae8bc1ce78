import datetime as dt

import pandas as pd
import pytest

from dcsae.columns.rows import Rows
from dcsae.table.later_times import later_times
from dcsae.table.time_axis import time_axis


def following(labels, count):
    labels = pd.Series(labels)
    axis = time_axis(Rows(labels.to_frame("time")), "time", regular=True)
    return later_times(labels, axis.period, axis.value, count)


@pytest.mark.parametrize(
    ("known", "later"),
    [
        ([1990, 1995, 2005], [2010, 2015]),
        ([0.5, 1.0, 1.5], [2.0, 2.5]),
        ([2001.75, 2001.83, 2001.92], [2002.0, 2002.09]),
        ([200111, 200112, 200201], [200202, 200203]),
        ([2001.4, 2002.1, 2002.2, 2002.3], [2002.4, 2003.1]),
        ([20011031, 20011130, 20011231], [20020131, 20020228]),
        ("2018|2019|2020 (provisional)", "2021|2022"),
        ("t7|t8|t9", "t10|t11"),
        ("wave 06|wave 07|wave 08", "wave 09|wave 10"),
        ("2001Q1|2001Q2|2001Q3", "2001Q4|2002Q1"),
        ("H1 2001|H2 2001|H1 2002", "H2 2002|H1 2003"),
        ("2001M09|2001M10|2001M11", "2001M12|2002M01"),
        ("2001-10|2001-11|2001-12", "2002-01|2002-02"),
        ("Oct 2001|Nov 2001|Dec 2001", "Jan 2002|Feb 2002"),
        ("22.12.14|29.12.14", "05.01.15|12.01.15"),
        ("March 2001|April 2001|May 2001", "June 2001|July 2001"),
        ("1996/97|1997/98|1998/99", "1999/00|2000/01"),
        ("FY 2010/11|FY 2011/12", "FY 2012/13|FY 2013/14"),
        ("2010/11 Q3|2010/11 Q4|2011/12 Q1|2011/12 Q2", "2011/12 Q3|2011/12 Q4|2012/13 Q1"),
        ("2010-2014|2011-2015", "2012-2016|2013-2017"),
        ("2000-2004|2005-2009", "2010-2014|2015-2019"),
        ("Jan 2016-Dec 2016|Jan 2017-Dec 2017", "Jan 2018-Dec 2018"),
        ("2019-W50|2019-W51", "2019-W52|2020-W01"),
        ("2020-W51|2020-W52", "2020-W53|2021-W01"),
        ("2014 week 52|2014 week 53|2015 week 1", "2015 week 2|2015 week 3"),
        ("15/12/2014|22/12/2014|29/12/2014", "05/01/2015|12/01/2015"),
        ("01/10/2014|01/11/2014|01/12/2014", "01/01/2015|01/02/2015"),
        ("2019-11-30|2019-12-31|2020-01-31", "2020-02-29|2020-03-31"),
        ([dt.date(2020, 2, 27), dt.date(2020, 2, 28)], [dt.date(2020, 2, 29), dt.date(2020, 3, 1)]),
    ],
)
def test_labels_go_on_in_their_own_style(known, later):
    known, later = (x.split("|") if isinstance(x, str) else x for x in (known, later))
    assert following(known, len(later)).tolist() == later


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2019-11-30", periods=6, freq="ME"),
        pd.date_range("2020-03-01", periods=6, freq="W", tz="Europe/London"),
        pd.period_range("2001Q1", periods=6, freq="Q"),
        pd.timedelta_range("1 day", periods=6, freq="2D"),
    ],
)
def test_typed_times_keep_their_type(times):
    pd.testing.assert_series_equal(following(times[[0, 1, 3]], 2), pd.Series(times[4:]))


def test_words_cannot_be_continued():
    words = ["before", "during", "after"]
    assert following(pd.Categorical(words, words, ordered=True), 1) is None
