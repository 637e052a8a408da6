import ast
import graphlib
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wavestat as ws
from wavestat.core.families import FAMILIES
from wavestat.core.shrinkage import formulas
from wavestat.core.shrinkage.rules import Rule
from wavestat.models import terms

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


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def test_no_import_is_circular():
    """Imports inside functions, and those for annotations alone, count too."""
    trees = {
        module_name(p): ast.parse(p.read_text(encoding="utf-8")) for p in PACKAGE.rglob("*.py")
    }
    graph = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)):
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            graph[name] |= {
                module if module in trees else node.module for module in named
            } & trees.keys()
    assert sum(map(len, graph.values())) > 500
    graphlib.TopologicalSorter(graph).prepare()


def test_the_folders_of_the_core_import_one_way():
    graph = {}
    for path in (PACKAGE / "core").glob("*/**/*.py"):
        folder = path.relative_to(PACKAGE / "core").parts[0]
        used = {name.split(".")[2] for name in imports(path) if name.startswith("wavestat.core.")}
        graph.setdefault(folder, set()).update(used - {folder})
    assert "terms" in graph["additive"]
    graphlib.TopologicalSorter(graph).prepare()


def test_few_files_ask_which_family_they_have():
    """To ask is to compare with a name, or to test for a class."""
    words = {*FAMILIES, *(kind.__name__ for kind in FAMILIES.values())}

    def asks(node):
        is_question = isinstance(node, ast.Compare) or ast.unparse(node).startswith("isinstance(")
        return is_question and words & set(re.findall(r"\w+", ast.unparse(node)))

    askers = {
        module_name(path)
        for path in PACKAGE.rglob("*.py")
        if any(
            asks(node)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Compare | ast.Call)
        )
    }
    upgrades = {name for name in askers if ".io.format" in name}  # frozen, and about old files only
    assert len(askers - upgrades) <= 4, askers
    assert not {name for name in askers if ".additive.loop" in name}


def recipe(name, **known):
    """A class from the manual's page on extending wavestat."""
    page = (Path(__file__).parent.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.S) if f"class {name}(" in c)
    exec(code, known)
    return known[name]


def test_the_manuals_family_fits_and_is_stored(frame, rng, monkeypatch):
    monkeypatch.setitem(FAMILIES, "inversegaussian", recipe("InverseGaussian"))
    frame["y"] = rng.wald(np.exp(0.3 * frame.x + frame.f / 2), 20)
    fit = pickle.loads(pickle.dumps(ws.gam("y ~ x + s(t)", frame, family="inversegaussian")))
    assert fit.params["x"] == pytest.approx(0.3, abs=3 * fit.bse["x"])
    assert fit.scale == pytest.approx(1 / 20, rel=0.25)
    limits = fit.get_prediction().summary_frame()
    assert 0.92 < frame.y.between(limits.obs_ci_lower, limits.obs_ci_upper).mean() < 0.99


def test_the_manuals_term_fits_and_is_stored(frame, monkeypatch):
    monkeypatch.setattr(terms, "smooth_term", lambda options: recipe("Rising"))
    fit = pickle.loads(pickle.dumps(ws.gam("y ~ x + g + s(t)", frame, noise="white")))
    steps = np.diff(fit.band().estimate)
    assert steps.min() >= 0
    assert steps.max() > 0.2


def test_the_manuals_rule_is_consistent():
    rule = Rule("hyperbola", recipe("Hyperbola", **vars(formulas))())
    x = np.linspace(1.1, 5, 4001)
    assert np.gradient(rule.shrink(x, 1), x) == pytest.approx(rule.derivative(x, 1), abs=0.01)
    assert np.gradient(rule.rho(x, 1), x) == pytest.approx(x - rule.shrink(x, 1), abs=0.01)
