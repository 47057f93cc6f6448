import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.evppi import by_nesting, by_regression


def test_regression_agrees_with_nested_monte_carlo_on_the_hpv_model():
    # Male transmission, symptoms, female exit, and male with unaware transmission.
    sizes = {(2,): (16, 128), (7,): (4, 256), (8,): (8, 256), (2, 3): (32, 64)}
    with threadpool_limits(1):
        value, se = by_regression(list(sizes), 8192)
        nested, nested_se = np.transpose([by_nesting(group, *sizes[group]) for group in sizes])
    error = np.hypot(se, nested_se)
    assert (np.abs(value - nested) <= 3 * error + 1e-9).all()
    assert (error < 0.1 * value.max()).all()
