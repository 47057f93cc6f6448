import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpvsa.formulas.graph import apply, constant, evaluated, symbol, total
from hpvsa.formulas.operations import OPERATIONS
from hpvsa.simulators.ode.native import store
from hpvsa.simulators.ode.native.code import WIDTH, Integer, Numbers, Rows
from hpvsa.simulators.ode.native.compiler import Kernel
from hpvsa.simulators.ode.native.evaluation import Evaluator, emitted

x, y = symbol("x"), symbol("y")
COMPILED = {name: entry for name, entry in OPERATIONS.items() if not entry.is_table}
ROOTS = [apply(name, *(x, y, x * 3, y)[: entry.arity]) for name, entry in COMPILED.items()]
ROOTS += [x**2, x, constant(3), x]
AWKWARD = [0, -1.5, 0.3, 2, 700, np.inf, -np.inf, np.nan]
VALUES = dict(zip("xy", np.reshape(np.meshgrid(AWKWARD, AWKWARD), (2, -1)), strict=True))
EXPECTED = np.transpose(np.broadcast_arrays(*evaluated(ROOTS, VALUES)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HPVSA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def sum_of_odd_numbers_below(n, factor=1.0):
    def write(code, result, stop):
        total = code.variable(code.number(0))
        for i in code.range(0, stop):
            with code.when((i % 2).equals(1)):
                total.set(total.value + i.as_float() * factor)
        result[0] = total.value

    result = np.zeros(1)
    Kernel(write, (Numbers, Integer))(result, n)
    return result[0]


def test_a_graph_written_into_a_kernel_agrees_with_numpy():
    def write(code, xs, ys, results):
        for row in code.range(0, len(EXPECTED) // WIDTH):
            for i, value in enumerate(emitted(code, ROOTS, {x: xs[row], y: ys[row]})):
                results[row * len(ROOTS) + i] = value

    results = np.empty((len(EXPECTED) // WIDTH, len(ROOTS), WIDTH))
    Kernel(write, (Rows, Rows, Rows))(VALUES["x"], VALUES["y"], results)
    assert_allclose(results.swapaxes(1, 2).reshape(EXPECTED.shape), EXPECTED, rtol=1e-15)


def test_the_evaluator_agrees_with_numpy_and_a_row_does_not_depend_on_its_neighbours():
    evaluator = Evaluator(ROOTS)
    together = evaluator(VALUES, (64,))
    assert_allclose(together, EXPECTED, rtol=1e-15)
    assert_array_equal(evaluator({k: v[:2:-1] for k, v in VALUES.items()}, (61,)), together[:2:-1])
    assert_array_equal(evaluator({k: v[19] for k, v in VALUES.items()}, ()), together[19])


def test_weighted_sums_have_the_very_bits_that_numpy_gives():
    rng = np.random.default_rng(0)
    values = {f"x{k}": rng.normal(size=75) for k in range(12)}
    terms = [[w * symbol(x) for w, x in zip(rng.random(12), values, strict=True)] for _ in range(4)]
    sums = [total(own) for own in terms]
    parts = [total(terms[1][:5]), terms[2][7], sums[3] + 0.3 * sums[3], sums[0] + sums[1] * 0.7]
    expected = np.transpose(evaluated([*sums, *parts], values))
    assert_array_equal(Evaluator([*sums, *parts])(values, (75,)), expected)


def test_the_evaluator_broadcasts():
    evaluator = Evaluator([x - y])
    assert evaluator({"x": [[1], [2]], "y": [1, 5]}, (2, 2))[..., 0].tolist() == [[0, -4], [1, -3]]
    assert evaluator({"x": 3, "y": 1}, (2,)).tolist() == [[2], [2]]
    assert Evaluator([])({}, (3,)).shape == (3, 0)


def test_machine_code_is_stored_once_and_read_back(folder):
    assert sum_of_odd_numbers_below(10) == 25
    (file,) = folder.iterdir()
    written = file.stat().st_ino
    assert sum_of_odd_numbers_below(20) == 100
    assert file.stat().st_ino == written
    assert sum_of_odd_numbers_below(10, factor=2.0) == 50


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[:98:-1]])
def test_damaged_machine_code_is_compiled_again(folder, damage):
    sum_of_odd_numbers_below(10)
    (file,) = folder.iterdir()
    whole = file.read_bytes()
    file.write_bytes(damage(whole))
    assert sum_of_odd_numbers_below(10) == 25
    assert file.read_bytes() == whole


def test_kernels_work_with_nowhere_to_store_them(folder):
    folder.write_text("A file is in the way.")
    assert sum_of_odd_numbers_below(10) == 25


def test_the_store_is_bounded_and_drops_only_its_own_files(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    folder.mkdir()
    (folder / "notes.txt").write_bytes(bytes(9000))
    for key in "abcdef":
        store.write(key, bytes(1000))
    assert len(list(folder.glob("*.kernel"))) == 3
    assert (folder / "notes.txt").exists()


def test_an_array_of_the_wrong_type_is_refused():
    with pytest.raises(TypeError, match="float64"):
        Kernel(lambda code, array: None, (Numbers,))(np.zeros(3, dtype=np.float32))
