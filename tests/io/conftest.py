import pytest


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.slow)])
def engine(request):
    """Both engines read with the same code, so a file's run on Spark can wait for CI."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param
