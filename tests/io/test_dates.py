"""Times and dates: which column has them, which way they run, and calendar dates."""

import datetime

import numpy as np
import pandas as pd
import pytest
from files import vcf

from wfcore import Samples
from wfcore.io.tables import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::ResourceWarning")

DAYS = ["2020-12-31", "2021-01-01", "2021-03-01"]


@pytest.fixture
def dated(tmp_path):
    """The times of the samples a, b and c of a VCF file."""

    def dated(dates, calls=None, **options):
        (tmp_path / "calls.vcf").write_text(calls or vcf("0/1 1/1 0/0"))
        if isinstance(dates, str):
            (tmp_path / "dates").write_text(dates)
            dates = tmp_path / "dates"
        return Samples.read(tmp_path / "calls.vcf", dates=dates, **options).times.tolist()

    return dated


@pytest.fixture(params=["long", "dates"])
def times(request, dated, tmp_path):
    """The times of three rows, in a table of counts and in a table of dates."""

    def times(titles, rows, named=None, **options):
        role = "time" if request.param == "long" else "date"
        options.setdefault("columns", named and {role: named})
        if request.param == "dates":
            return dated(table(f"sample,{titles}", rows), **options)
        (tmp_path / "long").write_text(
            f"count,size,{titles}\n" + "".join(f"1,2,{r}\n" for r in rows)
        )
        return Samples.read(tmp_path / "long", **options).times.tolist()

    return times


def table(header, rows):
    return f"{header}\n" + "".join(f"{name},{row}\n" for name, row in zip("abc", rows, strict=True))


@pytest.mark.parametrize("titles", ["Pub_year,C14", "year,MeanYBP", "age,date", "x,y"])
def test_several_plausible_columns_are_refused_until_one_is_named(titles, dated):
    dates = table(f"sample,{titles}", ["2021,900", "2018,500", "2015,100"])
    with pytest.raises(ValueError, match=r"one column of dates, got '.*', '.*--column date="):
        dated(dates, ago=True)
    assert dated(dates, ago=True, columns={"date": titles.split(",")[1]}) == [0, 400, 800]


@pytest.mark.parametrize("title", ["Pub_year", "year", "age", "date"])
def test_a_title_does_not_silence_a_rival_column(title, times):
    rows = ["2015,100", "2018,500", "2021,900"]
    with pytest.warns(UserWarning, match=f"may also be in 'radiocarbon'.* so '{title}' is taken"):
        times(f"{title},radiocarbon", rows, ago=True)
    assert times(f"{title},radiocarbon", rows, "radiocarbon", ago=True) == [0, 400, 800]


def test_dates_as_text_do_not_give_way_to_other_numbers(dated):
    rows = ["4428-4228 BP,35", "2300-2100 BP,20", "1200-1000 BP,41"]
    with pytest.raises(ValueError, match="got 'date', 'age'"):
        dated(table("sample,date,age", rows), ago=True)
    with pytest.raises(ValueError, match=r"line 2: date must be a number or a date.*columns="):
        dated(table("sample,date,teeth", rows), ago=True)
    with pytest.warns(UserWarning, match="no column is titled like a date"):
        dated(table("sample,age_at_death", [35, 20, 41]), ago=True)


def test_the_column_of_names_is_the_only_one_that_fits(dated):
    assert dated(table("id,master,date", ["a,0", "b,1", "c,2"])) == [0, 1, 2]
    dates = table("id,mother,date", ["b,0", "c,1", "a,2"])
    with pytest.raises(ValueError, match=r"names in 'id', 'mother'.*--column sample="):
        dated(dates)
    assert dated(dates, columns={"sample": "id"}) == [0, 1, 2]


@pytest.mark.parametrize("title", ["generation", "Year", "date", "Sampling day", "timepoint"])
def test_a_column_of_times_has_many_titles(title, times):
    assert times(f"{title},frequency", ["0,0.1", "3,0.5", "7,1"]) == [0, 3, 7]


@pytest.mark.parametrize("title", ["YearsAgo", "GenAgo", "yearsago", "calBP", "Years B.P.", "age"])
def test_a_title_that_may_count_back_warns_without_ago(title, times):
    with pytest.warns(UserWarning, match="reverses the sign of selection"):
        times(title, [0, 3, 7])
    assert times(title, [0, 3, 7], ago=True) == [0, 4, 7]


def test_a_title_that_is_not_understood_is_settled_by_naming_it(times):
    with pytest.warns(UserWarning, match="taken to run forward.*--column"):
        times("years_old", [0, 3, 7])
    assert times("years_old", [0, 3, 7], "years_old") == [0, 3, 7]


def test_ago_warns_of_dates_that_run_forward(times):
    for title, rows in (("Year CE", [100, 900, 1500]), ("year", [-900, -500, 0])):
        with pytest.warns(UserWarning, match="seems to run forward"):
            times(title, rows, ago=True)
    with pytest.warns(UserWarning, match="thousands of years"):
        times("kya", [1, 2, 3], ago=True, generation_time=25)


@pytest.mark.parametrize("scales", ["BCE CE CE", "B.C. AD AD", "days weeks weeks", "BP BP BP"])
def test_a_column_of_eras_or_units_is_not_ignored(scales, times):
    rows = [f"{date},{scale}" for date, scale in zip((50, 100, 200), scales.split(), strict=True)]
    with pytest.warns(UserWarning, match="era") as caught:
        times("time,era", rows)
    assert "on one scale" in str(caught[0].message) or "count back" in str(caught[0].message)
    assert times("time,era", rows, columns={"ignore": "era"}) == [50, 100, 200]


@pytest.mark.parametrize(
    "rows",
    [
        DAYS,
        ["2020/12/31", "2021/1/1", "2021/3/1"],
        ["31 Dec 2020", "1-Jan-2021", '"March 1, 2021"'],
        ["2020-12-31T12:00Z", "2021-01-01 13:00+01:00", "2021-03-01 07:00:00-05:00"],
    ],
)
def test_calendar_dates_are_days_since_the_first(rows, times):
    assert times("date", rows) == [0, 1, 60]
    assert times("date", rows, generation_time=10) == [0, 0.1, 6]


@pytest.mark.parametrize(
    "origin", ["2020-12-30", datetime.date(2020, 12, 30), np.datetime64("2020-12-30"), 20201230]
)
def test_the_origin_may_be_a_date(origin, times):
    digits = [day.replace("-", "") for day in DAYS]
    assert times("date", DAYS, origin=origin) == times("time", digits, origin=origin) == [1, 2, 61]


def test_dates_as_digits_are_said(times):
    digits = [day.replace("-", "") for day in DAYS]
    with pytest.warns(UserWarning, match="20201231 are read as calendar dates"):
        assert times("time", digits) == [0, 1, 60]
    assert times("time", digits, origin=0) == [20201231, 20210101, 20210301]
    for rows in ([202011, 202012, 202101], [20201231, 20210101, 20210231]):
        with pytest.warns(UserWarning, match="look like calendar dates"):
            times("time", rows)
    with pytest.warns(UserWarning, match="a spreadsheet's numbers for days.*origin=44196"):
        times("date", [44196, 44197, 44256])
    assert times("date", [44196, 44197, 44256], origin=44196) == [0, 1, 60]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["01/02/2021", "02/02/2021", "03/02/2021"], {}, "line 2.*day and month is never guessed"),
        (["31.12.2020", "1.1.2021", "1.3.2021"], {}, "day and month is never guessed"),
        ([*DAYS[:2], "2021"], {}, "line 4: date must be a date with no time zone, as above"),
        ([*DAYS[:2], "2021-02-30"], {}, "line 4: date must be a number or a date"),
        (DAYS, {"ago": True}, "calendar dates, which run forward"),
        (DAYS, {"origin": 5}, "only as a date"),
        ([0, 1, 2], {"origin": DAYS[0]}, "is a calendar date, but .* has numbers"),
        (DAYS, {"origin": "01/02/2020"}, "origin= .* must be a number or a date"),
    ],
)
def test_doubtful_calendar_dates_are_refused(rows, options, message, times):
    with pytest.raises(ValueError, match=message):
        times("date", rows, **options)


def test_dates_of_pandas_and_numpy(dated):
    index = pd.to_datetime(DAYS)
    wide = pd.DataFrame({f"{kind}{k}": [1] for k in (1, 2, 3) for kind in "dn"})
    for days in (index, index.tz_localize("Asia/Tokyo"), index.date, index.to_numpy(), DAYS):
        frame = pd.DataFrame({"date": days, "count": 1, "size": 2})
        for data in (frame, frame.set_index("date")):
            assert Samples.from_frame(data).times.tolist() == [0, 1, 60]
        assert Samples.from_frame(wide, times=days).times.tolist() == [0, 1, 60]
        assert dated(dict(zip("abc", days, strict=True))) == [0, 1, 60]
    with pytest.raises(ValueError, match="the sample 'c' has no date"):
        dated(pd.Series(pd.to_datetime([*DAYS[:2], None]), [*"abc"]))


@pytest.mark.parametrize(
    "dates",
    [
        '"sample" "date"\n"1" "a" 0\n"2" "b" 1\n"3" "c" 2\n',
        '"depth" "date"\n"a" 7 0\n"b" 9 1\n"c" 8 2\n',
        '"","sample","date"\n"1","a",0\n"2","b",1\n"3","c",2\n',
        "sample,date # in days\na,0 # first, of three\nb,1,#redo\nc,2\n",
        'sample,note,date\na,"two\nlines",0\nb,grave # 5,1\nc,,2\n',
        "z 2020-01-01\na 2021-01-01\nb 2021-01-02\nc 2021-01-03\n",
    ],
)
def test_tables_of_dates_from_r_and_with_comments(dates, dated):
    assert dated(dates) == [0, 1, 2]


def test_an_untitled_last_column_does_not_shift_the_dates(dated):
    with pytest.raises(ValueError, match="the table has 2 columns, but this row has 3"):
        dated(table("id,date", ["900,57", "500,30", "100,20"]))


def test_samples_of_several_populations_are_not_pooled_in_silence(dated):
    dates = table("id,Population,date", ["x,0", "y,0", "y,1"])
    with pytest.warns(UserWarning, match="differ in 'Population'"):
        dated(dates)
    assert dated(dates, columns={"ignore": "population"}) == [0, 1]


def test_many_samples_with_no_date_are_counted(dated):
    names = "\t".join(f"s{k}" for k in range(50_000))
    calls = vcf("0/1 " * 50_000).replace("a\tb\tc", names)
    with pytest.raises(ValueError, match="no date for the sample 's0', nor for 49999 more"):
        dated({"other": 1}, calls)


def test_a_table_of_dates_has_limits(dated):
    with pytest.raises(ValueError, match=f"limit of {limits.MAX_COLUMNS:,} columns"):
        dated("a," * 10**6)
    with pytest.raises(ValueError, match=f"limit of {limits.MAX_LOOKUP_ROWS:,} rows"):
        dated("a,1\n" * (limits.MAX_LOOKUP_ROWS + 1))
