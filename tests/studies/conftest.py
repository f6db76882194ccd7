import os
import subprocess
import sys

import psutil
import pytest

from femchemo._studies.results import Study


@pytest.fixture
def no_charts(monkeypatch):
    """Saving a chart takes longer than the small studies here."""
    monkeypatch.setattr(Study, "plot", lambda study, out=None: None)


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler on the loopback interface, and what starts a worker process for it."""
    distributed, workers = pytest.importorskip("distributed"), []
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

        def start_worker():
            workers.append(psutil.Popen(command, env=environment, **quiet))
            return workers[-1]

        yield cluster, start_worker
        for worker in workers:
            if worker.poll() is None:
                worker.kill()
            worker.wait()
