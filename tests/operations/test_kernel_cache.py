import numba

from ppgmon import EngineSettings
from ppgmon_services.operations import kernels


def double(x):
    return 2 * x


def test_a_cache_emptied_by_a_power_cut_is_made_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernels, "compile_kernels", lambda _: numba.njit(cache=True)(double)(1))
    kernels.load_kernels(EngineSettings())
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(b"")
        kernels.load_kernels(EngineSettings())
        assert file.stat().st_size > 0
