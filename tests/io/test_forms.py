"""However a recording was saved, it gives the same rows and the same model."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import as_given
from sar_spark.errors import InputError
from tests.io import forms
from tests.io.reading import read, write
from tests.series.samples import samples_of

# The files show one clock under any offset, or under none.
AS_WRITTEN = {"drops_offsets": True}


def identify(path, engine, **options):
    model = as_given.identify(path, method="algebraic", engine=engine, **options)
    numbers = [[*mode.a, *next(iter(mode.c.values()))] for mode in model.modes]
    return np.append(numbers, model.noise.variance), model.data


@pytest.fixture(scope="module")
def clean_file(tmp_path_factory):
    lines = [f"{s},{t},{'' if y is None else y},{u}\n" for s, t, y, u in forms.recording()]
    return write(tmp_path_factory.mktemp("clean") / "a.csv", "subject,time,y,u\n" + "".join(lines))


@pytest.fixture(scope="module")
def clean_samples(clean_file):
    return samples_of(clean_file)


@pytest.fixture(scope="module")
def clean(clean_file):
    numbers, data = identify(clean_file, "local")
    np.testing.assert_allclose(sorted(numbers[[0, 2]]), [-0.5, 0.3], atol=0.01)
    return numbers, data


def check_model(folder, options, engine, clean):
    numbers, data = identify(folder, engine, **options, zone="local")
    np.testing.assert_allclose(numbers[:-1], clean[0][:-1], rtol=1e-8)
    np.testing.assert_allclose(numbers[-1], clean[0][-1], rtol=1e-4)
    assert data == clean[1]


# The later seeds once failed: a header repeated early, and spaces with commas in the numbers.
@pytest.mark.parametrize("seed", [*range(120), 254, 278, 321, 365, 433, 464])
def test_random_forms_give_the_same_rows_and_model(tmp_path, seed, clean_samples, clean):
    options = forms.save(tmp_path, seed)
    assert read(tmp_path, **options, **AS_WRITTEN) == forms.expected_rows()
    if seed % 15 == 0:
        check_model(tmp_path, options, "local", clean)
    elif seed % 3 == 0:
        found = samples_of(tmp_path, **options, zone="local")
        pd.testing.assert_frame_equal(found.table, clean_samples.table)
        assert found.counts == clean_samples.counts


def test_a_day_that_no_other_file_explains_is_refused_until_its_order_is_given(tmp_path):
    options = forms.save(tmp_path, 155) | AS_WRITTEN
    with pytest.raises(InputError, match=r"day 10.*--date-order"):
        read(tmp_path, **options)
    assert read(tmp_path, **options, date_order="mdy") == forms.expected_rows()


@pytest.mark.parametrize(("seed", "reader"), [(5, "auto"), (16, "auto"), (13, "spark")])
@pytest.mark.slow
def test_random_forms_give_the_same_model_on_spark(spark, tmp_path, seed, reader, clean):
    check_model(tmp_path, {**forms.save(tmp_path, seed), "reader": reader}, "spark", clean)
