"""How the sampler is compiled and cached."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from ressm_features.sampler import compiled
from ressm_features.sampler.structures import make_signal


def test_both_precisions_have_one_type_and_are_not_copied():
    types = set()
    for dtype in (np.float32, np.float64):
        samples = np.ones((3, 2, 5), dtype)
        signal = make_signal(samples, np.arange(2))
        assert np.shares_memory(signal.samples, samples)
        assert signal.samples.dtype == dtype
        types.add(numba.typeof(signal))
    assert len(types) == 1


HELPER = """
from .compiled import helper

@helper
def factor():
    return {}
"""
KERNEL = """
from package.compiled import kernel
from package.factor import factor

@kernel
def scale(number):
    return factor() * number

print(scale(2), len(scale.stats.cache_misses))
"""


def test_a_kernel_is_cached_until_a_helper_in_another_file_is_edited(tmp_path):
    def run(factor):
        (package / "factor.py").write_text(HELPER.format(factor))
        return subprocess.check_output([sys.executable, "-B", tmp_path / "script.py"], text=True)

    package = tmp_path / "package"
    package.mkdir()
    shutil.copy(compiled.__file__, package)
    (tmp_path / "script.py").write_text(KERNEL)
    assert [run(factor).split() for factor in (2, 2, 3)] == [["4", "1"], ["4", "0"], ["6", "1"]]


def names_in(node):
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def views_in(node):
    """Yield the calls that point into an array without keeping it alive."""
    for call in ast.walk(node):
        if isinstance(call, ast.Call) and ast.unparse(call.func) in ("as_simd", "first_entry"):
            yield call


def unsafe_views(source):
    """Yield the views of arrays that their function neither was given nor returns."""
    for function in ast.walk(ast.parse(source)):
        if isinstance(function, ast.FunctionDef):
            returned = [node for node in ast.walk(function) if isinstance(node, ast.Return)]
            alive = {argument.arg for argument in function.args.args} | {"_ONE_VECTOR"}
            alive = alive.union(*map(names_in, returned))
            for call in views_in(function):
                if not names_in(call.args[0]) <= alive:
                    yield ast.unparse(call)


def test_no_array_can_be_freed_before_its_view():
    paths = Path(compiled.__file__).parent.glob("*.py")
    assert [view for path in paths for view in unsafe_views(path.read_text("utf-8"))] == []


@pytest.mark.parametrize("argument", ["own", "np.empty((2, 8))"])
def test_a_view_of_a_working_array_is_noticed(argument):
    source = f"def f(given):\n own = given.copy()\n as_simd({argument})[0] = as_simd(given)[0]"
    assert list(unsafe_views(source)) == [f"as_simd({argument})"]
