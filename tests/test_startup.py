import subprocess
import sys

SCRIPT = """
import sys
from importlib.util import find_spec
from hpvsa.startup import allow_dask, tune_process

tune_process()
import hpvsa
hpvsa.run("base_case", out="out")
assert "dask" not in sys.modules and find_spec("dask") is None
allow_dask()
import dask.distributed
"""


def test_dask_is_out_of_sight_until_it_is_allowed(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)
