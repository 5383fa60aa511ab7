"""However a recording was saved, it gives the same rows and the same model."""

import numpy as np
import pytest

import sar_spark
from sar_spark.errors import InputError
from tests.io import forms
from tests.io.reading import read, write

# The files show one clock under any offset, or under none.
AS_WRITTEN = {"drops_offsets": True}


def identify(path, engine, **options):
    model = sar_spark.identify(path, method="algebraic", engine=engine, **options)
    numbers = [[*mode.a, *next(iter(mode.c.values()))] for mode in model.modes]
    return np.append(numbers, model.noise.variance), model.data


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    lines = [f"{s},{t},{'' if y is None else y},{u}\n" for s, t, y, u in forms.recording()]
    path = write(tmp_path_factory.mktemp("clean") / "a.csv", "subject,time,y,u\n" + "".join(lines))
    numbers, data = identify(path, "local")
    np.testing.assert_allclose(sorted(numbers[[0, 2]]), [-0.5, 0.3], atol=0.01)
    return numbers, data


def check_model(folder, options, engine, clean):
    options = {name: value for name, value in options.items() if name not in AS_WRITTEN}
    numbers, data = identify(folder, engine, **options, zone="local")
    np.testing.assert_allclose(numbers[:-1], clean[0][:-1], rtol=1e-8)
    np.testing.assert_allclose(numbers[-1], clean[0][-1], rtol=1e-4)
    assert data == clean[1]


# The later seeds once failed: a header repeated early, and spaces with commas in the numbers.
@pytest.mark.parametrize("seed", [*range(120), 254, 278, 321, 365, 433, 464])
def test_random_forms_give_the_same_rows_and_model(tmp_path, seed, clean):
    options = forms.save(tmp_path, seed) | AS_WRITTEN
    assert read(tmp_path, **options) == forms.expected_rows()
    if seed % 3 == 0:
        check_model(tmp_path, options, "local", clean)


def test_a_day_that_no_other_file_explains_is_refused_until_its_order_is_given(tmp_path):
    options = forms.save(tmp_path, 155) | AS_WRITTEN
    with pytest.raises(InputError, match=r"day 10.*--date-order"):
        read(tmp_path, **options)
    assert read(tmp_path, **options, date_order="mdy") == forms.expected_rows()


@pytest.mark.parametrize(("seed", "reader"), [(5, "auto"), (16, "auto"), (13, "spark")])
def test_random_forms_give_the_same_model_on_spark(spark, tmp_path, seed, reader, clean):
    check_model(tmp_path, {**forms.save(tmp_path, seed), "reader": reader}, "spark", clean)
