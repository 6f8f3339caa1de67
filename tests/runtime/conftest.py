"""Every test starts with two threads and no memory limit."""

import pytest

import fermimps


@pytest.fixture(autouse=True)
def default_settings(monkeypatch):
    monkeypatch.delenv("FERMIMPS_MEMORY_LIMIT", raising=False)
    # New processes inherit it too. Test workers have one thread otherwise.
    monkeypatch.setenv("RAYON_NUM_THREADS", "2")
    yield
    fermimps.set_num_threads(None)
    fermimps.set_memory_limit(None)
