import ast
import sys

import pytest
from support import ROOT, run

import cdrom

LAYERS = ["core", "meshes", "solvers", "rom", "closure", "analysis", "workflow"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                target = path.parents[node.level - 1].joinpath(*node.module.split("."))
                used = target.relative_to(ROOT).parts
                assert LAYERS.index(used[0]) <= LAYERS.index(layer), (path, used)
                if layer == "closure" and used[0] in ("meshes", "solvers", "rom"):
                    assert used == ("rom", "quadratic"), path


def loaded_by(statement):
    program = f"import sys, cdrom; {statement}; print(*sys.modules)"
    return set(run([sys.executable, "-c", program]).stdout.split())


def test_training_and_pod_need_neither_dolfinx_nor_mpi():
    modules = loaded_by("import cdrom.closure.training; cdrom.fit, cdrom.pod")
    assert "torch" in modules and not {"dolfinx", "mpi4py", "gmsh", "basix"} & modules


def test_a_forecast_does_not_import_torch(tiny):
    path = tiny / "results/tiny/model.h5"
    modules = loaded_by(f"cdrom.load({str(path)!r}).predict([0], [[1, 0, 0]], 1)")
    assert "numba" in modules and not {"torch", "dolfinx", "mpi4py"} & modules


def test_the_public_names_all_exist():
    assert all(getattr(cdrom, name).__name__ == name for name in cdrom.__all__)
