from math import factorial

import pytest

from hpvsa.models.hpv.series import taylor_coefficients


def test_a_rotation_gives_sine_and_cosine():
    sine, cosine = taylor_coefficients(lambda y: (y[1], 0 - y[0]), [0.0, 1.0], 6)
    assert sine == pytest.approx([0, 1, 0, -1 / 6, 0, 1 / 120, 0])
    assert cosine == pytest.approx([1, 0, -1 / 2, 0, 1 / 24, 0, -1 / 720])


def test_one_plus_a_square_gives_the_tangent():
    (tangent,) = taylor_coefficients(lambda y: (1 + y[0] * y[0],), [0.0], 7)
    assert tangent == pytest.approx([0, 1, 0, 1 / 3, 0, 2 / 15, 0, 17 / 315])


def test_constants_shift_only_the_first_coefficient():
    (y,) = taylor_coefficients(lambda y: (3 * y[0] - y[0] - 2,), [2.0], 5)
    assert y == pytest.approx([2] + [2**k / factorial(k) for k in range(1, 6)])
