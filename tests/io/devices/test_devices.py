"""Device exports in forms that the real recordings do not show."""

import pytest

from sar_spark.errors import InputError
from tests.io.reading import read, ticks, write


def actilife(rows, mode=1, start="8/26/2013", download="9/3/2013"):
    return (
        "------------ Data File Created By ActiGraph GT3X ActiLife v6 -----------\n"
        f"Serial Number: A1\nStart Time 09:00:00\nStart Date {start}\n"
        f"Epoch Period (hh:mm:ss) 00:01:00\nDownload Date {download}\nMode = {mode}\n"
        f"{'-' * 50}\n{rows}"
    )


@pytest.mark.parametrize("first", ["NaN", "", "n/a"])
def test_an_actilife_epoch_with_no_value_keeps_its_place(tmp_path, first):
    rows = read(write(tmp_path / "a.csv", actilife(f"{first},1\n5,2\n,\n")), y="axis1")
    assert rows == [("A1", ticks("2013-08-26T09:00"), None), ("A1", ticks("2013-08-26T09:01"), 5)]


def test_the_actilife_mode_names_the_columns(tmp_path):
    path = write(tmp_path / "a.csv", actilife("1,2,3,4,5,6,7,8,9\n", mode=61))
    assert read(path, y="steps", u=("lux", "inclineLying"))[0][2:] == (4, 5, 9)
    with pytest.raises(InputError, match=r"mode \(13\)"):
        read(write(path, actilife("1,2\n", mode=13)), y="axis1")


def test_an_actilife_start_cannot_follow_its_download(tmp_path):
    path = write(tmp_path / "a.csv", actilife("1,2\n", start="9/3/2013", download="20/3/2013"))
    assert read(path, y="axis1")[0][1] == ticks("2013-03-09T09:00")
    with pytest.raises(InputError, match="--date-order"):
        read(write(path, actilife("1,2\n", start="1/2/2013", download="5/6/2013")), y="axis1")


def test_actiware_in_english(tmp_path):
    text = (
        '"Actiware Export File  (Version 05.00 )"\n\n"------ Subject Properties------"\n\n'
        '"Identity:","P 01"\n"Data Collection Start Date:","7/14/2015"\n\n'
        '"------ Epoch-by-Epoch Data ------"\n\n"Line","Date","Time","Activity","White Light",\n\n'
        '"1","8/1/2015","9:45:00 PM","NaN","0.01",\n"2","8/1/2015","9:45:30 PM","12","0.01",\n'
    )
    assert read(write(tmp_path / "a.csv", text), y="Activity") == [
        ("P 01", ticks("2015-08-01T21:45"), None),
        ("P 01", ticks("2015-08-01T21:45:30"), 12),
    ]


def test_a_wide_fitabase_export_in_any_column_order_beside_one_with_no_rows(tmp_path):
    header = ",".join([*(f"Steps{n:02}" for n in range(59, -1, -1)), "ActivityHour", "Id"])
    row = ",".join([*map(str, range(59, -1, -1)), "4/5/2016 1:00:00 PM", "7"])
    write(tmp_path / "a.csv", f"{header}\n")
    write(tmp_path / "b.csv", f"{header}\n{row}\n")
    assert read(tmp_path, y="Steps") == [
        ("7", ticks(f"2016-04-05T13:{n:02}"), n) for n in range(60)
    ]


def test_anyones_id_time_and_value_are_not_taken_for_us_dates(tmp_path):
    with pytest.raises(InputError, match="--date-order"):
        read(write(tmp_path / "a.csv", "id,time,value\n1,4/5/2016 10:00,3\n"), y="value")


def test_fitbits_heart_rate(tmp_path):
    text = '[{"value": {"bpm": 60, "confidence": 2}, "dateTime": "04/05/16 10:00:05"}]'
    assert read(write(tmp_path / "a.json", text), y="value.bpm") == [
        ("", ticks("2016-04-05T10:00:05"), 60)
    ]
