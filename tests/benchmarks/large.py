"""A probit on a Parquet file of 20,000,000 × 20, in chunks: peak memory, and the cost of a row.

python -m tests.benchmarks.large [rows]     # writes 3.3 GB to a temporary folder
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import log_ndtr

from cmlmt import DS, cmlmt, models
from tests.benchmarks.harness import describe_machine

NAMES = [f"x{k}" for k in range(20)]


def write(path, rows):
    rng = np.random.default_rng(0)
    b = rng.normal(size=20) / np.sqrt(20)
    with pq.ParquetWriter(path, pa.schema([(name, pa.float64()) for name in ("y", *NAMES)])) as writer:
        for start in range(0, rows, 1_000_000):
            x = rng.normal(size=(20, min(1_000_000, rows - start)))
            writer.write_table(
                pa.table([1.0 * (b @ x + rng.normal(size=x.shape[1]) > 0), *x], schema=writer.schema)
            )


def probit(b, d):
    return log_ndtr((2 * d.y - 1) * (d.data_matrix[:, 1:] @ b))


def fit(path, how, chunk_rows):
    """Run in a process of its own, so that the peak is this fit's."""
    began = time.perf_counter()
    data = DS.from_file(path, chunk_rows=int(chunk_rows) or None)
    opened = time.perf_counter()
    out = (
        cmlmt(probit, np.zeros(20), data)
        if how == "numpy"
        else models.probit(f"y ~ 0 + {' + '.join(NAMES)}", data)
    )
    ended = time.perf_counter()
    assert out.converged
    np.save(f"{path}.{how}.{chunk_rows}", [out.estimates, out.std_err])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
    per_row = 1e9 * (ended - opened) / out.num_evaluations / out.num_obs
    print(
        f"{how:12}{int(chunk_rows):12,}{opened - began:8.1f}{ended - opened:8.1f}"
        f"{out.num_evaluations:8}{per_row:14.0f}{peak:9.0f}"
    )


def main(rows):
    describe_machine("pyarrow")
    print(
        f"{'':12}{'chunk_rows':>12}{'open s':>8}{'fit s':>8}{'passes':>8}{'ns/row/pass':>14}{'peak MB':>9}",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        command, path = [sys.executable, "-m", "tests.benchmarks.large"], str(Path(folder) / "probit.parquet")
        subprocess.run([*command, "write", path, str(rows)], check=True)
        runs = [("numpy", "100000"), ("ready-made", "100000"), ("ready-made", "0")]
        for run in runs:
            subprocess.run([*command, "fit", path, *run], check=True)
        *chunked, whole = (np.load(f"{path}.{how}.{size}.npy") for how, size in runs)
    digits = -np.log10(np.abs(np.array(chunked) / whole - 1).max())
    print(f"Chunked estimates and standard errors equal those in memory to {digits:.1f} digits")


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        fit(*sys.argv[2:])
    elif sys.argv[1:2] == ["write"]:
        write(sys.argv[2], int(sys.argv[3]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 20_000_000)
