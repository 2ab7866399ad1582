import pytest

from ssfactor.text import number


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (158834.2, "158,834"),
        (-2.1e12, "-2,100,000,000,000"),
        (1234.5678, "1,234.6"),
        (99999.9, "100,000"),
        (100.0, "100"),
        (0.000012345678, "0.000012346"),
        (-0.0, "0"),
        (3e-30, "3e-30"),
        (float("inf"), "inf"),
    ],
)
def test_numbers_are_written_as_people_write_them(value, text):
    assert number(value) == text
