import math

import pytest

from hpvsa.report import numbers


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (35.8712, 0.081, "35.87 ± 0.08"),
        (35.8712, 0.096, "35.9 ± 0.1"),
        (51_412_345, 680_000, "51,400,000 ± 700,000"),
        (-0.001, 0.3, "0.0 ± 0.3"),
        (2.5, 0, "2.5"),
        (math.nan, math.nan, "–"),
    ],
)
def test_digits_stop_at_the_first_of_the_error(value, se, text):
    assert numbers.with_error(value, se) == text


def test_a_sign_goes_before_an_amount_and_a_word_after():
    amounts = [numbers.money("-5", unit) for unit in ("£", "US$", "CHF", None)]
    assert amounts == ["-£5", "-US$5", "-5 CHF", "-5"]
