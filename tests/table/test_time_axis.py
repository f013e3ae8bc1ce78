import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dcsae import InputError
from dcsae.columns.rows import Rows
from dcsae.table.time_axis import time_axis


def axis(times, regular=True):
    return time_axis(Rows(pd.DataFrame({"t": times})), "t", regular=regular)


# Each has times 0, 1, 2 and 4 steps after its first.
@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([2001, 2002, 2003, 2005], "1"),
        ([2000, 2005, 2010, 2020], "5"),
        ([-1.0, -0.9, -0.8, -0.6], "0.1"),
        (np.float32([2001.1, 2001.2, 2001.3, 2001.5]), "0.1"),
        ([2001.83, 2001.92, 2002.0, 2002.17], "0.085"),
        (["9", "10", "11", "13"], "1"),
        (["t9", "t10", "T11", "t13"], "1"),
        (["Wave 9", "Wave 10", "Wave 11", "Wave 13"], "1"),
        (["2001Q3", "2001-Q4", "2002 q1", "2002Q3"], "1 quarter"),
        (["Q3 2001", "Q4 2001", "Q1 2002", "Q3 2002"], "1 quarter"),
        (["2001H2", "2002H1", "2002H2", "2003H2"], "2 quarters"),
        (["2001M11", "2001M12", "2002M01", "2002M03"], "1 month"),
        (["2020-W52", "2020-W53", "2021-W01", "2021-W03"], "1 week"),
        (["2001-11", "2001-12", "2002-01", "2002-03"], "1 month"),
        (["2001-01", "2001-02", "2001-03", "2001-05"], "1 month"),
        (["2001-03", "2002-03", "2003-03", "2005-03"], "1 year"),
        (["11/2001", "12/2001", "1/2002", "3/2002"], "1 month"),
        (["11.2001", "12.2001", "01.2002", "03.2002"], "1 month"),
        (["Nov 2001", "December 2001", "Jan 2002", "Mar 2002"], "1 month"),
        (["Nov-01", "Dec-01", "Jan-02", "Mar-02"], "1 month"),
        (["1998/99", "1999/00", "2000/01", "2002/03"], "1 year"),
        (["2000/01", "2001/02", "2002/03", "2004/05"], "1 year"),
        (["FY 98/99", "FY 99/00", "FY 00/01", "FY 02/03"], "1 year"),
        (["2001-2005", "2006-2010", "2011-2015", "2021-2025"], "5 years"),
        ([200111, 200112, 200201, 200203], "1 month"),
        ([20013, 20014, 20021, 20023], "1 quarter"),
        ([2001.3, 2001.4, 2002.1, 2002.3], "1 quarter"),
        ([20011130, 20011231, 20020131, 20020331], "1 month"),
        ([36892, 36982, 37073, 37257], "1 quarter"),
        (["2001-01-31", "2001-02-28", "2001-03-31", "2001-05-31"], "1 month"),
        (["2001-01-30", "2001-02-28", "2001-03-30", "2001-05-30"], "1 month"),
        (["01/01/2001", "01/04/2001", "01/07/2001", "01/01/2002"], "1 quarter"),
        (["1/1/2001", "4/1/2001", "7/1/2001", "1/1/2002"], "1 quarter"),
        (["31.12.2001", "31.12.2002", "31.12.2003", "31.12.2005"], "1 year"),
        (["1 Jan 2001", "8 Jan 2001", "15 Jan 2001", "29 Jan 2001"], "1 week"),
        ([f"2001-0{month}-01 00:00:00" for month in (1, 2, 3, 5)], "1 month"),
        ([dt.date(year, 7, 1) for year in (1999, 2000, 2001, 2003)], "1 year"),
        (pd.to_datetime(["2021-03-13", "2021-03-14", "2021-03-15", "2021-03-17"]), "1 day"),
        (pd.date_range("2021-03-13", periods=5, tz="America/New_York").delete(3), "1 day"),
        (pd.date_range("2021-03-13", periods=5, freq="6h").delete(3), "6 hours"),
        (pd.period_range("2001Q3", periods=5, freq="Q").delete(3), "1 quarter"),
        (pd.Categorical(["t9", "t10", "t11", "t13"], ordered=True), "1"),
        (pd.Categorical([1, 2, 3, 5], categories=[5, 3, 2, 1], ordered=True), "1"),
        (pd.Categorical(list("zyxv"), categories=list("zyxwv"), ordered=True), "1"),
    ],
    ids=lambda value: str(value if isinstance(value, str) else value[0]),
)
def test_spellings_of_time(times, step):
    backwards = axis(pd.Series(times).iloc[::-1])
    assert backwards.period.tolist() == [4, 2, 1, 0]
    assert backwards.step == step
    assert f"steps of {step};" in backwards.notes[0]


def test_a_declared_order_beats_the_numbers_in_its_labels():
    fiscal = ["Q3", "Q4", "Q1", "Q2"]
    assert axis(pd.Categorical(fiscal, fiscal, ordered=True)).period.tolist() == [0, 1, 2, 3]


@given(
    st.sets(st.integers(1, 60), min_size=1, max_size=12),
    st.sampled_from([1, 2, 5, 0.25, 0.1, 1e6]),
    st.integers(-50, 1500),
)
def test_the_step_is_the_greatest_common_divisor(later, step, origin):
    steps = np.array([0, *sorted(later)])
    assert axis(origin + step * steps).period.tolist() == (steps // np.gcd.reduce(steps)).tolist()


def test_calendar_times_are_in_years():
    assert_allclose(axis(["2001Q1", "2001Q4"]).value, [2001, 2001.75])
    assert_allclose(axis(["2001-01-01", "2001-07-02"]).value, [2001, 2001.5], atol=0.003)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["spring", "summer", "autumn"], "no clear order"),
        (pd.Categorical(["spring", "summer"]), "no clear order"),
        (["pre1", "post1"], "unlike its others"),
        (["2001Q4", "2001Q5"], "no clear order"),
        (["2001", "2002", "2OO3"], "unlike its others in row 2: '2OO3'"),
        (["01/02/2001", "03/02/2001", "04/03/2001"], "day/month/year or as month/day/year"),
        ([2001, 2002, 2003, 2000004], "jumps from 2003 to 2000004.*row 3"),
        ([2001, 2002, 203, 2004], "jumps from 203 to 2001.*row 2"),
        ([2001, 2002, 2003, 1e300], "mistyped"),
        (["2001-01-01", "2002-01-01", "2003-01-02"], "empty periods in steps of 1 day"),
        (["98", "99", "00", "01"], "two-digit years"),
        ([1, 2, np.nan], "empty in row 2"),
        ([1, 2, np.inf], "infinite in row 2"),
    ],
)
def test_unusable_times(times, message):
    with pytest.raises(InputError, match=message):
        axis(times)


def test_uneven_times_are_ranked_on_request():
    uneven = axis([0.0, 900.0, 0.731, 2.2], regular=False)
    assert uneven.period.tolist() == [0, 3, 1, 2]
    assert uneven.value.tolist() == [0.0, 900.0, 0.731, 2.2]


@pytest.mark.parametrize(
    ("times", "step", "span"),
    [
        ("2020;2021 ;2022 (provisional);2024 (provisional and partial)", "1", 1),
        ("2020;2021*;2022p;2024 [note 3]", "1", 1),
        ("Nov., 2009;Dec., 2009;Jan., 2010;Mar., 2010 (provisional)", "1 month", 1),
        ("2016/17 Q3;2016/17 Q4;2017/18 Q1;2017/18 Q3", "1 quarter", 1),
        ("2010-2014;2011-2015;2012-2016;2014-2018", "1 year", 5),
        ("2010 - 12;2011 - 13;2012 - 14;2014 - 16", "1 year", 3),
        ("2010-2011;2011-2012;2012-2013;2014-2015", "1 year", 2),
        ("2010-2011;2012-2013;2014-2015;2018-2019", "2 years", 1),
        ("2010/11;2011/12;2012/13;2014/15", "1 year", 1),
        ("2010-11;2011-12;2012-13;2014-15", "1 year", 1),
        ("1950-51;1951-52;1952-53;1954-55", "1 year", 1),
        ("2000-2005;2005-2010;2010-2015;2020-2025", "5 years", 1),
        ("2000-2004;2002-2006;2004-2008;2008-2012", "2 years", 2.5),
        ("2016 to 2018;2017 to 2019;2018 to 2020;2020 to 2022", "1 year", 3),
        ("2016 to 18;2017 to 19;2018 to 20;2020 to 22", "1 year", 3),
        ("2016/17 - 18/19;2017/18 - 19/20;2018/19 - 20/21;2020/21 - 22/23", "1 year", 3),
        ("Jan 2016-Dec 2016;Jan 2017-Dec 2017;Jan 2018-Dec 2018;Jan 2020-Dec 2020", "1 year", 1),
        ("Jan 2016-Dec 2016;Apr 2016-Mar 2017;Jul 2016-Jun 2017;Jan 2017-Dec 2017", "1 quarter", 4),
        ("Oct-Dec 2015;Nov-Jan 2016;Dec-Feb 2016;Feb-Apr 2016", "1 month", 3),
        ("2016Q1-2016Q2;2016Q2-2016Q3;2016Q3-2016Q4;2017Q1-2017Q2", "1 quarter", 2),
        (";".join(f"01/04/{y} - 31/03/{y + 1}" for y in (2010, 2011, 2012, 2014)), "1 year", 1),
        (";".join(f"2020-01-0{d} to 2020-01-0{d + 2}" for d in (1, 2, 3, 5)), "1 day", 3),
        (";".join(f"{y}-{y + 4} (5-year)" for y in (2010, 2011, 2012, 2014)), "1 year", 5),
        ("202552;202553;202601;202603", "1 week", 1),
        ("2014-W52;2014-W53;2015-W01;2015-W03", "1 week", 1),
        ("2025-51;2025-52;2025-53;2026-02", "1 week", 1),
        ("Week 51, 2015;Week 52, 2015;Week 1, 2016;Week 3, 2016", "1 week", 1),
        ("201952;201953;202001;202003", "1 week", 1),
    ],
)
def test_periods_as_agencies_write_them(times, step, span):
    times = times.split(";")[::-1]
    found = axis(times)
    assert (found.period.tolist(), found.step, found.span) == ([4, 2, 1, 0], step, span)
    assert any("overlap" in note for note in found.notes) == (span > 1)


@given(st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)), st.integers(3, 400), st.booleans())
def test_consecutive_weeks_of_either_calendar_are_consecutive(start, count, cdc):
    # A week belongs to the year of its fourth day: Wednesday for the CDC, Thursday for ISO.
    middle = start + dt.timedelta((3 - cdc - start.weekday()) % 7)
    days = [middle + dt.timedelta(weeks=i) for i in range(count)]
    codes = [day.year * 100 + (day.timetuple().tm_yday + 6) // 7 for day in days]
    assert axis(codes).period.tolist() == list(range(count))


def test_uneven_periods_that_do_not_overlap_have_no_span():
    assert axis(["2000-2004", "2005-2009", "2011-2015"]).span == 1


@pytest.mark.parametrize(
    "times",
    [["2020 (spring)", "2020 (autumn)", "2021 (spring)"], ["2010 to 2012", "2013 to 2016"]],
)
def test_words_that_change_a_period_are_not_dropped(times):
    with pytest.raises(InputError, match="time column"):
        axis(times)


def test_a_fit_saved_by_the_first_release_keeps_its_periods():
    def released(times):
        return time_axis(Rows(pd.DataFrame({"t": times})), "t", regular=True, as_released=True)

    assert released([202552, 202553, 202601]).period.tolist() == [0, 1, 49]
    assert released([201551, 201552, 201601]).period.tolist() == [0, 1, 3]
    years = ["2019", "2021", "2022 (provisional)", "2018"]
    assert released(pd.Categorical(years, years, ordered=True)).period.tolist() == [0, 1, 2, 3]
