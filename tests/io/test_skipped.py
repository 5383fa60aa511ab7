"""No file of data is left out in silence, and bad ones are named all at once."""

import json
import zipfile

import pytest

from benchmarks import as_given
from sar_spark import InputError
from tests.helpers import assert_same_model, command, recording

QUICK = {"method": "algebraic"}


@pytest.fixture
def people(tmp_path):
    (tmp_path / "data").mkdir()
    rows = recording(300, subjects=3)[["subject", "time", "y", "u"]]
    return [own for _, own in rows.groupby("subject")]


def zipped(path, **tables):
    with zipfile.ZipFile(path, "w") as archive:
        for name, table in tables.items():
            archive.writestr(f"export/{name}.csv", table.to_csv(index=False))


def run(folder, *words):
    words = "--method", "algebraic", "--quiet", "--output", folder / "model", *words
    result = command("identify", folder / "data", *words)
    stored = folder / "model" / "model.json"
    return result, json.loads(stored.read_text())["data"] if stored.exists() else None


@pytest.fixture(params=[False, True], ids=["whole", "state"])
def state(request, tmp_path):
    return ("--state", tmp_path / "state") * request.param


def test_other_formats_are_read_beside_a_csv(people, tmp_path, state):
    people[0].to_csv(tmp_path / "data/a.csv", index=False)
    zipped(tmp_path / "data/a.zip", a=people[1])
    people[2].to_stata(tmp_path / "data/a.dta", write_index=False)
    with zipfile.ZipFile(tmp_path / "data/forms.zip", "w") as archive:
        archive.writestr("consent.pdf", "%PDF")
    (tmp_path / "data/README.txt").write_text("Three people.")
    result, data = run(tmp_path, *state)
    assert (result.code, result.err, data["subjects"], data["rows"]) == (0, "", 3, 900)
    assert "files_skipped" not in data


@pytest.mark.parametrize("timed", [True, False])
def test_a_copy_is_not_read_again_and_is_told_of(people, tmp_path, state, timed):
    people = [own if timed else own.drop(columns="time") for own in people]
    people[0].to_csv(tmp_path / "data/a.csv", index=False)
    run(tmp_path, *state)
    zipped(tmp_path / "data/b.zip", a=people[0], b=people[1])
    people[0].astype({"y": "float32"}).to_stata(tmp_path / "data/a.dta", write_index=False)
    for _ in range(2):
        result, data = run(tmp_path, *state)
        assert (data["rows"], data["files_skipped"]) == (600, 2)
        assert "copy" in result.err and "a.dta" in result.err and "b.zip/export/a.csv" in result.err
        assert "2 files of data" in result.out


def test_an_archive_that_is_unpacked_beside_itself_counts_once(people, tmp_path, state):
    untimed = people[0].drop(columns="time")
    zipped(tmp_path / "data/a.zip", b=untimed)
    run(tmp_path, *state)
    untimed.to_csv(tmp_path / "data/b.csv", index=False)
    assert run(tmp_path, *state)[1]["rows"] == 300


def test_another_person_with_the_same_values_is_no_copy(people, tmp_path):
    people[0].to_csv(tmp_path / "data/a.csv", index=False)
    zipped(tmp_path / "data/b.zip", a=people[0].assign(subject="twin"))
    assert run(tmp_path)[1]["subjects"] == 2


def test_any_file_of_data_that_is_left_out_is_a_warning_and_a_count(people, tmp_path, state):
    names = "_b.csv", "c.xls", "d.csv.1.bak", "e.tar"
    for name in "a.csv", "photo.png", *names:
        people[0].to_csv(tmp_path / "data" / name, index=False)
    (tmp_path / "data/f.csv").touch()
    result, data = run(tmp_path, *state)
    assert data["files_skipped"] == 5 and "photo" not in result.err
    assert all(name in result.err for name in (*names, "f.csv"))


def spoil(folder, rows):
    """One that sorts first, and one whose fault lies at its very end."""
    text = rows.assign(subject="bad").to_csv(index=False)
    bad = {
        "0-stray.csv": "name,age\nanna,30\n",
        "cut.parquet": "PAR1\x15 cut",
        "half.zip": "PK\x03\x04",
    }
    bad["word.csv"] = text + "bad,300,offline,1\n"
    for name, content in bad.items():
        (folder / name).write_text(content)
    return list(bad)


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("joined", [False, True])
def test_bad_files_are_named_at_once_and_can_be_skipped(people, tmp_path, state, is_first, joined):
    (arms := tmp_path / "arms.csv").write_text("subject,age\n0000,30\n0001,40\n0002,60\n")
    people = [own.assign(subject=f"000{n}") for n, own in enumerate(people)]
    words = *state, *("--join", arms, "--where", "age<50") * joined
    people[0].to_csv(tmp_path / "data/a.csv", index=False)
    if not is_first:
        run(tmp_path, *words)
    people[1].to_csv(tmp_path / "data/b.csv", index=False)
    names = spoil(tmp_path / "data", people[2])
    result, _ = run(tmp_path, *words)
    assert result.code == 2 and "4 files cannot be read" in result.err
    assert all(name in result.err for name in (*names, "--skip-bad-files", "offline"))

    for _ in range(2):
        result, data = run(tmp_path, *words, "--skip-bad-files")
        assert (result.code, data["rows"], data["files_skipped"]) == (0, 600, 4)
        assert all(name in result.err for name in names)
    people[2].to_csv(tmp_path / "data/word.csv", index=False)
    _, data = run(tmp_path, *words, "--skip-bad-files")
    assert (data["rows"], data["files_skipped"]) == (900, 3)


def test_a_bad_covariate_is_found_in_each_file(people, tmp_path):
    for number, own in enumerate(people):
        own = own.assign(heat=own["time"].astype(str), sky=["wet", "dry", "dry"] * 100)
        own.loc[own.index[-1], "heat"] = "?!" if number else "1"
        own.to_csv(tmp_path / f"data/{number}.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)2 files.*1\.csv.*2\.csv"):
        as_given.identify(tmp_path / "data", covariate=["sky", "heat"], **QUICK)


def test_skipping_hides_no_fault_of_the_options(people, tmp_path, state):
    for number, own in enumerate(people):
        own.to_csv(tmp_path / f"data/{number}.csv", index=False)
    result, data = run(tmp_path, *state, "--y", "hr", "--skip-bad-files")
    assert (result.code, data) == (2, None) and result.err.count("no column 'hr'") == 1


def test_spark_skips_the_same_files(people, tmp_path, spark):
    people[0].to_csv(tmp_path / "data/a.csv", index=False)
    spoil(tmp_path / "data", people[2])
    local, on_spark = (
        as_given.identify(tmp_path / "data", skip_bad_files=True, **QUICK, **engine)
        for engine in ({"engine": "local"}, {"engine": "spark", "reader": "spark"})
    )
    assert_same_model(local, on_spark)
    assert on_spark.data.files_skipped == 4
