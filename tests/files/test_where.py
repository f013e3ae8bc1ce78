import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsae import InputError, read_table
from dcsae.files.where import filter_advice

TEXT = """id,County,code,year,month,Age <5,n
1,"Adams, OH",01001,2001,Nov 2001,y,10
2,"Allen, OH",01003,2002,Dec 2001,,*
3,"Adams, PA",1001,2003,Jan 2002,n,"1,200"
4,"Doña Ana, NM",35013,2004,Feb 2002,y,9
"""


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("county=Adams, OH", [1]),
        ("County = 'dona ana, nm'", [4]),
        ("county=*, OH", [1, 2]),
        ("county=*, PA|*, NM", [3, 4]),
        ("county!=Adams*", [2, 4]),
        ("code=1001", [3]),
        ("code=01*", [1, 2]),
        ("code=0100?", [1, 2]),
        ("year==2001, 2004", [1, 4]),
        ("year=2002..2003", [2, 3]),
        ("year!=2001,2003..2009", [2]),
        ("month>=Dec 2001", [2, 3, 4]),
        ("Age <5=", [2]),
        ("Age <5!=", [1, 3, 4]),
        ("n=*", [2]),
        (["n>9", "n!=*"], [1, 3]),
        ({"year": [2001, 2002], "code": "01003"}, [2]),
    ],
)
def test_filters(read, where, ids):
    assert read(TEXT, where=where)["id"].tolist() == ids


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("county=OH", "nearest are 'Adams, OH', 'Allen, OH'"),
        ("county=*, ZZ", "never holds"),
        ("code=1003", "nearest are '01003'"),
        ("year!=2001,2020", "names '2020'.*'2001', '2002'"),
        (["year=2001", "year=2002"], "After the other filters, column 'year' holds '2001'"),
        ("year>2004", "No row passes"),
        ("n>9", r'cannot judge line 3.*--where "n!=\*"'),
        ("month>2001", "such as 'Nov 2001'"),
        ("county>B", "numbers or times"),
        ("yaer=2001", "Did you mean 'year'"),
        ("2001", "looks like"),
    ],
)
def test_refusals(read, where, message):
    with pytest.raises(InputError, match=message):
        read(TEXT, where=where)


def test_rows_left_out_do_not_decide_a_type_but_do_show_the_decimal_mark(read):
    assert read(TEXT, where="id!=2")["n"].tolist() == [10, 1200, 9]
    assert read('a,y\nA,"0,5"\nB,"1,234"\n', where="a=B")["y"].tolist() == [1.234]


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=12), st.integers(0, 11))
def test_comparisons_agree_with_pandas(tmp_path_factory, values, pick):
    table = pd.DataFrame({"area": "A", "y": [value / 4 for value in values]})
    path, limit = tmp_path_factory.getbasetemp() / "where.csv", table["y"][pick % len(values)]
    table.to_csv(path, index=False)
    for test in (f"y>={limit}", f"y<={limit}", f"y=={limit}"):
        assert read_table(path, where=test)["y"].tolist() == table.query(test)["y"].tolist()


def test_the_advice_for_repeated_areas_is_a_filter_that_works(read):
    text = "area,sex,n\nA,F,1\nA,M,2\nB,F,3\nB,M,4\nC,F,5\n"
    assert '--where "sex=F"' in filter_advice(read(text), ["area"])
    assert filter_advice(read("area,n\nA,1\nA,1\n"), ["area"]) == ""
