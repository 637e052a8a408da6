import ast
import subprocess
import sys
from pathlib import Path

import pytest

import wavestat as ws

PACKAGE = Path(ws.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or "")


def test_core_imports_only_numpy_scipy_and_pywavelets():
    found = {name for path in (PACKAGE / "core").rglob("*.py") for name in imports(path)}
    outside = {name.split(".")[0] for name in found if not name.startswith("wavestat.core")}
    assert outside - sys.stdlib_module_names == {"numpy", "scipy", "pywt"}


@pytest.mark.parametrize(("library", "folder"), [("patsy", "formula"), ("matplotlib", "plots")])
def test_one_folder_imports_each_heavy_library(library, folder):
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(name.split(".")[0] == library for name in imports(path))
    }
    assert users == {folder}


def test_slow_libraries_load_on_first_use():
    slow = {"statsmodels", "matplotlib", "xarray", "sklearn", "dask", "scipy.stats", "tqdm"}
    code = f"import sys, wavestat; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
