"""Imports run one way, between packages and between modules."""

import ast
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"ressm_features": ROOT / "ressm_features", "ressm_pipelines": ROOT / "pipelines"}
MODULES = {
    ".".join([name, *path.relative_to(folder).with_suffix("").parts]): path
    for name, folder in FOLDERS.items()
    for path in folder.rglob("*.py")
}
#: A package imports from itself and from the lines above its own.
LAYERS = """
    features._utils
    features.sampler
    features.tables features.saving features.matrix_log
    features.recordings
    features.full_rank features.simulation
    features.baselines features.model
    features.inference features.selection features.loading
    features.diagnostics
    features.plots
    features.__init__
    pipelines.design pipelines.display pipelines.simulation
    pipelines.prediction pipelines.nuisance
    pipelines.estimators
    pipelines.scores
    pipelines.treatment
    pipelines.significance
    pipelines.evaluation
    pipelines.study
    pipelines.comparison
    pipelines.plots
    pipelines.predictor
    pipelines.report
    pipelines.contrast
    pipelines.cli pipelines.__init__
"""
LEVELS = {f"ressm_{p}": n for n, line in enumerate(LAYERS.splitlines()) for p in line.split()}


def imports(module):
    """List all that a module imports, inside its functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = [f"{base}.{alias.name}" for alias in node.names if alias.name != "__version__"]
            found |= {n if {n, f"{n}.__init__"} & MODULES.keys() else base for n in names}
    return {f"{name}.__init__" if name in FOLDERS else name for name in found}


def package(module):
    return ".".join(module.split(".")[:2])


def test_packages_import_in_one_direction():
    wrong = [
        (module, other)
        for module in MODULES
        for other in imports(module)
        if other.startswith("ressm_")
        and package(other) != package(module)
        and LEVELS[package(other)] >= LEVELS[package(module)]
    ]
    assert wrong == []


def test_modules_have_no_import_cycles():
    graph = {module: imports(module) & MODULES.keys() for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize(
    ("prefix", "libraries"),
    [
        ("ressm_features.sampler", {"sklearn", "pandas", "xarray", "mne", "h5py"}),
        ("ressm_features.tables", {"mne"}),
        ("ressm_features", {"econml"}),
    ],
)
def test_packages_keep_clear_of_libraries(prefix, libraries):
    used = {name for module in MODULES if module.startswith(prefix) for name in imports(module)}
    assert used
    assert not {name.partition(".")[0] for name in used} & libraries


def test_every_package_is_installed():

    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {m.removesuffix(".__init__") for m in MODULES if m.endswith("__init__")}


def test_the_transformer_loads_without_mne_or_matplotlib():
    code = "from ressm_features import RESSMFeatures; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mne", "matplotlib"} & set(loaded)
