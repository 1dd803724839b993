"""Simulators inside other programs' workers, and on Dask."""

import _thread
import subprocess
import sys
import threading
import time

import pytest

import bayesrisk as br

pytestmark = pytest.mark.slow
SCRIPT = """
import multiprocessing

def job():
    import bayesrisk as br

    inputs = br.Inputs({{"a": br.normal(mean=0, sd=1)}})
    return br.Function(inputs, lambda x: print("said") or 2 * x[0], workers=2)([[1], [2]]).tolist()

if __name__ == "__main__":
    {}
"""
HOSTS = {
    "multiprocessing": "print(multiprocessing.get_context('spawn').Pool(1).apply(job))",
    "joblib": "import joblib; print(joblib.Parallel(2)([joblib.delayed(job)()])[0])",
    "distributed": (
        "from distributed import Client\n"
        "    with Client(n_workers=1, host='127.0.0.1', dashboard_address='127.0.0.1:0') as c:\n"
        "        print(c.submit(job).result())"
    ),
}


@pytest.mark.parametrize("host", HOSTS)
def test_workers_start_inside_another_pools_worker(host, tmp_path):
    pytest.importorskip(host)
    (tmp_path / "script.py").write_text(SCRIPT.format(HOSTS[host]))
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["[2.0, 4.0]"], done.stderr


def test_a_function_under_way_on_dask_is_recorded_after_ctrl_c(
    pair, tmp_path, wait_for, pythons_own_interrupt
):
    distributed = pytest.importorskip("distributed")

    def slow(x):
        (tmp_path / f"began {x[0]}").touch()
        time.sleep(1.5)
        return x[0]

    def interrupt():
        wait_for(lambda: any(tmp_path.glob("began*")))
        _thread.interrupt_main()

    options = {"processes": False, "threads_per_worker": 1, "protocol": "tcp", "host": "127.0.0.1"}
    options["dashboard_address"] = "127.0.0.1:0"
    with distributed.Client(n_workers=1, **options) as client:
        executor = client.get_executor(pure=False)
        solver = br.Function(pair, slow, ledger=tmp_path / "ledger", executor=executor)
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            solver([[k, 0] for k in range(9)])
    assert 0 < len(br.read_ledger(tmp_path / "ledger")) == len(list(tmp_path.glob("began*"))) < 9


def test_workers_start_inside_a_jupyter_kernel(tmp_path):
    nbclient = pytest.importorskip("nbclient")
    import nbformat

    cell = nbformat.v4.new_code_cell(SCRIPT.format("print(job())"))
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.execute(notebook, cwd=str(tmp_path))
    assert "[2.0, 4.0]" in str(cell.outputs)
