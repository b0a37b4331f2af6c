"""NIST's certified regressions, read from the reference data."""

import json

import numpy as np

from cmlmt import DS

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}


class Problem:
    def __init__(self, entry):
        self.name, self.entry = entry["name"], entry
        self.certified = {key: np.array(value, dtype=float) for key, value in entry["certified"].items()}
        columns = {name: np.array(values, dtype=float) for name, values in entry["data"].items()}
        self.data = DS(columns | {"y": eval(entry["response"], FUNCTIONS | columns)})
        self.starts = np.array(entry.get("starts", []), dtype=float)
        self._code = compile(entry["model"], self.name, "eval")

    def model(self, p, d):
        values = {name: p[k] for k, name in enumerate(self.entry["parameters"])}
        return eval(self._code, FUNCTIONS | values | {name: d[name] for name in self.entry["predictors"]})

    @property
    def degree(self):
        return len(self.entry["parameters"]) - self.entry["intercept"] if "x" in self.data else None

    @property
    def regressors(self):
        if self.degree is None:
            return np.column_stack([self.data[name] for name in self.entry["predictors"]])
        return self.data.x[:, None] ** np.arange(1, self.degree + 1)


def problems(folder, kind):
    entries = json.loads((folder / f"nist/{kind}.json").read_text())["problems"]
    return {entry["name"]: Problem(entry) for entry in entries}


def digits(found, certified):
    """The fewest correct digits: relative ones, or decimals where the value is 0."""
    error = np.abs(found - certified) / np.where(certified == 0, 1, np.abs(certified))
    return float(-np.log10(np.max(np.nan_to_num(error, nan=1.0)) + 1e-16))
