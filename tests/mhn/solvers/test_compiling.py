import importlib.util
import sys

import numba

SOURCE = """
from torch_skl.mhn.solvers.lattice.compiling import kernel

@kernel
def double(x):
    return 2 * x
"""


def load_kernel(path, monkeypatch):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)
    return module.double


def test_a_second_import_finds_the_compiled_kernel(tmp_path, monkeypatch):
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    first, second = load_kernel(path, monkeypatch), load_kernel(path, monkeypatch)
    assert first(2) == second(2) == 4
    assert not first.stats.cache_hits
    assert second.stats.cache_hits


def test_kernels_run_where_no_cache_can_be_written(tmp_path, monkeypatch):
    # Permissions do not bind root, but a file in a folder's place does.
    path, blocked = tmp_path / "kernels.py", tmp_path / "__pycache__"
    path.write_text(SOURCE)
    blocked.touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(blocked))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    double = load_kernel(path, monkeypatch)
    assert double(2) == 4
    assert double.stats.cache_path is None
