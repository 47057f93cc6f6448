import os

import joblib
import psutil
import pytest

from hpvsa.aside import aside, second_process

pytestmark = pytest.mark.skipif(joblib.cpu_count() < 2, reason="there is no core for it")


def test_calls_go_to_a_second_process_that_ends_with_the_block():
    with second_process():
        other = aside(os.getpid)()
        assert other != os.getpid()
    assert not psutil.pid_exists(other)
    assert aside(os.getpid)() == os.getpid()


def test_an_error_is_raised_here_and_a_dead_process_is_done_without():
    with second_process():
        with pytest.raises(ZeroDivisionError):
            aside(divmod, 1, 0)()
        psutil.Process(aside(os.getpid)()).kill()
        assert aside(os.getpid)() == os.getpid()
