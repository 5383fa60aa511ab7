"""Files of different people are never one subject, and one person's are not torn apart."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from tests.incremental.nights import Nights
from tests.io.devices.exports import ACTILIFE, DEXCOM
from tests.io.reading import write
from tests.series.samples import samples_of

LEVEL = {"modes": 1, "na": 0, "intercept": True}


def recorded(path, level, start="2024-03-04", seconds=0):
    time = pd.date_range(start, periods=288, freq="5min") + pd.Timedelta(seconds=seconds)
    y = level + np.random.default_rng([level, time[0].day]).normal(size=288)
    write(path, pd.DataFrame({"time": time, "y": y}).to_csv(index=False))


def levels(data, **options):
    """Each subject's mean."""
    return samples_of(data, **options).table[0].groupby("subject").mean().round().to_dict()


@pytest.mark.parametrize("seconds", [0, 130])
@pytest.mark.parametrize(
    "path",
    [
        "{who}/day{n}.csv",
        "{who}_2024-03-0{n}.csv",
        "2024-03-0{n}/{who}.csv",
        "site/{who}/Takeout/Fitbit/Global Export Data/steps-2024-03-0{n}.csv",
        "{who}/watch/backup/x{n}.csv",
    ],
)
def test_the_person_is_found_at_any_depth(tmp_path, path, seconds):
    for n in (4, 5):
        recorded(tmp_path / path.format(who="anna", n=n), 60, f"2024-03-0{n}")
        recorded(tmp_path / path.format(who="ben", n=n), 90, f"2024-03-0{n}", seconds)
    assert levels(tmp_path, epoch="5min") == {"anna": 60, "ben": 90}
    assert sar_spark.inspect(tmp_path)["subjects"] == 2


@pytest.mark.parametrize(
    "names", [("night1", "night9"), ("2024-03-04", "2024-05-01"), ("march", "may")]
)
def test_the_pieces_of_one_recording_are_one_subject(tmp_path, names):
    recorded(tmp_path / f"{names[0]}.csv", 60)
    recorded(tmp_path / f"{names[1]}.csv", 61, "2024-05-01")
    assert as_given.identify(tmp_path, **LEVEL).data.subjects == 1


def test_two_people_who_mostly_rest_are_not_one_recording_saved_twice(tmp_path):
    time = pd.date_range("2024-03-04", periods=600, freq="1min")
    for seed, who in enumerate(("anna", "ben")):
        rng = np.random.default_rng(seed)
        steps = rng.integers(1, 120, 600) * (rng.random(600) < 0.1)
        write(tmp_path / f"{who}.csv", pd.DataFrame({"time": time, "y": steps}).to_csv(index=False))
    assert sar_spark.inspect(tmp_path)["subjects"] == 2


def test_files_that_do_not_settle_it_stop_the_run(tmp_path):
    recorded(tmp_path / "anna.csv", 60)
    recorded(tmp_path / "ben.csv", 90, "2024-05-01")
    with pytest.raises(InputError, match=r"--subject-from-filename.*--subject ''"):
        as_given.identify(tmp_path, **LEVEL)
    assert levels(tmp_path, subject_from_filename=True) == {"anna": 60, "ben": 90}
    assert as_given.identify(tmp_path, **LEVEL, subject="").data.subjects == 1
    assert "--subject-from-filename" in sar_spark.inspect(tmp_path)["command"]


def test_one_stem_in_two_peoples_folders_is_not_one_subject(tmp_path):
    recorded(tmp_path / "anna" / "left.csv", 60)
    recorded(tmp_path / "ben" / "left.csv", 90, seconds=130)
    with pytest.raises(InputError, match="--subject-from-path 1"):
        levels(tmp_path, subject_from_filename=True, epoch="5min")


def test_a_serial_number_in_two_downloads_may_be_two_people(tmp_path):
    counts = "".join(f"{n % 17 * 9},3\n" for n in range(200))
    write(tmp_path / "anna.csv", ACTILIFE + counts)
    write(tmp_path / "ben.csv", ACTILIFE.replace("3/14/2023", "3/25/2023") + counts)
    with pytest.raises(InputError, match=r"one device.*--subject serial"):
        as_given.identify(tmp_path, y="axis1", **LEVEL)
    assert as_given.identify(tmp_path, y="axis1", subject="serial", **LEVEL).data.subjects == 1


def test_the_name_in_an_export_tells_whose_it_is(tmp_path):
    write(tmp_path / "1.csv", DEXCOM)
    write(tmp_path / "2.csv", DEXCOM.replace("2023-03", "2023-06"))
    assert sar_spark.inspect(tmp_path)["subjects"] == 1
    write(
        tmp_path / "3.csv",
        DEXCOM.replace("2023-03", "2023-09").replace("FirstName,,A", "FirstName,,C"),
    )
    assert set(levels(tmp_path, y="glucose")) == {"A B", "C B"}


def test_a_second_person_who_comes_in_a_later_night_is_not_merged(tmp_path):
    nights = Nights(tmp_path, [])
    recorded(nights.data / "p1.csv", 60)
    assert nights.run(modes=1, intercept=True).data.subjects == 1
    recorded(nights.data / "p2.csv", 90, "2024-05-01")
    assert nights.run(modes=1, intercept=True).data.subjects == 2
    recorded(nights.data / "p3.csv", 70, "2024-06-01")
    assert nights.run(modes=1, intercept=True).data.subjects == 3
    assert [bool(line["rebuilt"]) for line in nights.history()] == [False, True, False]


def test_identify_finds_the_time_and_the_subject_that_inspect_does(tmp_path):
    rows = sar_spark.simulate(samples=300, subjects=3, start="2024-03-04", step="60s")
    rows = rows.rename(columns={"subject": "participant_id", "time": "Timestamp"})
    model = as_given.identify(rows.sample(frac=1, random_state=0), method="algebraic")
    assert (model.data.subjects, model.data.windows) == (3, 897)
    assert (model.settings["time"], model.settings["subject"]) == (
        ["Timestamp"],
        ["participant_id"],
    )
    assert "--time Timestamp" in " ".join(model._attached.run.notes)
    assert sar_spark.score(model, rows)["windows"] == 897


def test_files_of_a_day_each_take_the_date_from_their_names(tmp_path):
    for day in (4, 5):
        lines = "".join(f"{hour:02}:00,{hour * day % 7}\n" for hour in range(24))
        write(tmp_path / f"2024-03-0{day}.csv", "time,y\n" + lines)
    data = as_given.identify(tmp_path, modes=1).data
    assert (data.subjects, data.windows, data.end) == (1, 47, "2024-03-05 23:00:00")


def test_a_new_name_is_asked_about_where_the_earlier_files_are_gone(tmp_path):
    nights, counts = Nights(tmp_path, []), "".join(f"{n % 17 * 9},3\n" for n in range(200))
    write(nights.data / "anna.csv", ACTILIFE + counts)
    nights.run(y="axis1", modes=1)
    (nights.data / "anna.csv").unlink()
    write(nights.data / "ben.csv", ACTILIFE.replace("3/14/2023", "3/25/2023") + counts)
    with pytest.raises(InputError, match=r"ben\.csv.*--subject serial"):
        nights.run(y="axis1", modes=1)
    assert nights.run(y="axis1", modes=1, subject="serial").data.windows == 398


def test_one_persons_model_decodes_two_people_apart(tmp_path):
    recorded(tmp_path / "anna" / "day.csv", 60)
    model = as_given.identify(tmp_path, **LEVEL, epoch="5min")
    recorded(tmp_path / "ben" / "day.csv", 90, seconds=130)
    assert set(sar_spark.decode(model, tmp_path)["subject"]) == {"anna", "ben"}
