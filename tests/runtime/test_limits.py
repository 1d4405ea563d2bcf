import numba
import pytest

from napari_mixgraph.runtime import _limits

MB = 10**6


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A machine of 64 cores. Call it with the process's cgroups and their files."""
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(_limits, "_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(_limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_limits, "_memory_cgroups", _limits._memory_cgroups.__wrapped__)

    def write(memberships, files):
        for name, text in {"own": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def cores():
    return _limits.usable_cores.__wrapped__()


def test_without_cgroups_the_whole_machine_is_used(host):
    assert cores() == 64
    assert _limits.free_memory() > 300 * MB


def test_a_limit_on_a_job_binds_its_steps(host, monkeypatch):
    files = {
        "job/cpu.max": "250000 100000",
        "job/step/cpu.max": "max 100000",
        "job/memory.max": 300 * MB,
        "job/memory.current": 280 * MB,
        "job/memory.stat": f"anon {200 * MB}\nactive_file {30 * MB}\ninactive_file {50 * MB}",
        "job/step/memory.max": "max",
        "job/step/memory.current": 0,
        "job/step/memory.stat": "anon 0",
    }
    host("0::/job/step", files)
    assert (cores(), _limits.free_memory()) == (3, 100 * MB)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert cores() == 64


@pytest.mark.parametrize(("quota", "expected"), [(50000, 1), (-1, 64)])
def test_a_container_of_version_1_sees_only_its_own_folder(host, quota, expected):
    files = {
        "cpu/cpu.cfs_quota_us": quota,
        "cpu/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 200 * MB,
        "memory/memory.usage_in_bytes": 150 * MB,
        "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {10 * MB}",
    }
    host("4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/", files)
    assert (cores(), _limits.free_memory()) == (expected, 60 * MB)
