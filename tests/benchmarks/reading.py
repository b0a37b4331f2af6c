"""Time DS.from_file against pandas.read_csv on clean files: python -m tests.benchmarks.reading"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from cmlmt import DS

from .harness import describe_machine, race


def tables(rows):
    rng = np.random.default_rng(0)
    yield "10 doubles", pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("x")
    yield "3 short numbers", pd.DataFrame(rng.uniform(1, 99, (rows, 3)).round(3)).add_prefix("x")
    survey = {"id": np.arange(rows), "age": rng.integers(18, 80, rows), "x0": rng.normal(size=rows).round(4)}
    survey["income"] = np.where(rng.random(rows) < 0.05, np.nan, rng.lognormal(10, 1, rows).round(2))
    survey["town"] = rng.choice([f"town {k}" for k in range(300)], rows)
    survey["day"] = rng.choice(pd.date_range("2020", periods=900).astype(str), rows)
    yield "numbers, gaps, labels, dates", pd.DataFrame(survey)
    yield (
        "a label for each row",
        pd.DataFrame({"id": [f"P{k}" for k in range(rows)], "x0": survey["x0"], "age": survey["age"]}),
    )


def main():
    describe_machine("pandas", "pyarrow")
    print(f"{'':42}{'cmlmt':>8}{'pandas':>8}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows in (200_000, 2_000_000):
            for title, table in tables(rows):
                pyarrow.csv.write_csv(
                    pa.Table.from_pandas(table), path, pyarrow.csv.WriteOptions(quoting_style="none")
                )
                found = race({"cmlmt": lambda: DS.from_file(path).x0, "pandas": lambda: pd.read_csv(path).x0})
                (own, values), (peer, _) = found.values()
                assert np.array_equal(values, table.x0)
                print(f"{rows:>9,} rows, {title:26}{own:8.3f}{peer:8.3f}{own / peer:7.2f}")


if __name__ == "__main__":
    main()
