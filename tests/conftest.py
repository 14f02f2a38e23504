import gc
import os
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from arraytecc.cli import main
from arraytecc.errors import ArrayteccWarning

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000)  # With so many libraries loaded, frequent collections are slow.


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and expected values."""
    folder = os.environ.get("ARRAYTECC_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set ARRAYTECC_TEST_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def client():
    """A dask client whose workers are threads, which start at once."""
    import dask
    from distributed import Client

    dask.config.set({"distributed.worker.profile.enabled": False})
    # It lasts for the whole run, of which its own monitors would take a twentieth.
    seldom = {
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "30s",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.worker.memory.monitor-interval": "30s",
    }
    with dask.config.set(seldom):
        threads = Client(
            processes=False,
            n_workers=2,
            threads_per_worker=1,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            set_as_default=False,
        )
    with threads:
        yield threads


@pytest.fixture
def run(capsys):
    """Run a command in this process; return its exit code, output and messages."""

    def command(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("always", ArrayteccWarning)
            with pytest.raises(SystemExit) as stop:
                main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return command
