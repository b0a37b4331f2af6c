"""Write a result, and read it back."""

from __future__ import annotations

import json
import os
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .._files import replacing
from .._saved import WORDS
from .._version import __version__
from ..control import Control, changed_settings, cluster_ways
from ..results import Origin, Results
from .codec import decode, encode

FORMAT, VERSION = "cmlmt results", 2
_READABLE = (1, 2)  # the second only adds fields and settings, whose defaults are what the first meant

# How a fit was run is no part of it, and a file must not name files to write.
_RUNNING = {
    "callback",
    "client",
    "workers",
    "boot_file_name",
    "bayes_file_name",
    "print_iters",
    "disable_key",
}


def save(out: Results, path: str | os.PathLike[str]) -> None:
    document = {"format": FORMAT, "version": VERSION, "written_by": f"cmlmt {__version__}"}
    document |= {"model": _encode_origin(out._origin), "results": encode(out._for_saving())}
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.write(json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n")


def read(path: str | os.PathLike[str]) -> Results:
    """The result in a file, without its functions and data."""
    text, name = Path(path).expanduser().read_bytes(), Path(path).name
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is cut short, or is not a saved result: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not a result saved by cmlmt.")
    if document.get("version") not in _READABLE:
        raise ValueError(
            f"{name} has format version {document.get('version')!r}, and this release reads "
            f"versions up to {VERSION}. Upgrade cmlmt."
        )
    try:
        out = _checked(decode(document["results"]))._with_origin(_decode_origin(document["model"]))
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
        struct.error,
    ) as error:
        raise ValueError(f"{name} is damaged: {type(error).__name__}: {error}") from None
    return out


def _encode_origin(origin: Origin | None) -> Any:
    if origin is None:
        return None
    settings = {name: value for name, value in changed_settings(origin.ctl).items() if name not in _RUNNING}
    lost = sorted({*origin.lost, *(name for name, value in settings.items() if callable(value))})
    if ways := [_numbered(way) for way in cluster_ways(settings.get("cluster"))]:
        settings["cluster"] = ways[0] if len(ways) == 1 else ways
    return {
        "estimator": encode(origin.loglik if type(origin.loglik) in WORDS else None),
        "as_array": origin.as_array,
        "control": {name: encode(value) for name, value in settings.items() if name not in lost},
        "functions": lost,
    }


def _numbered(labels: Any) -> Any:
    import pandas as pd

    return labels if isinstance(labels, str) else pd.factorize(np.asarray(labels))[0]


def _decode_origin(saved: Any) -> Origin | None:
    if saved is None:
        return None
    ctl = Control(**{name: decode(value) for name, value in saved["control"].items() if name not in _RUNNING})
    return Origin(
        decode(saved["estimator"]), bool(saved["as_array"]), None, ctl, False, tuple(saved["functions"])
    )


def _checked(out: Any) -> Results:
    if not isinstance(out, Results):
        raise TypeError("it holds no result")
    count = len(out.par.names)
    shapes = {"gradient": (count,), "std_err": (count,), "parameter_status": (count,)}
    for name, shape in (shapes | dict.fromkeys(("hessian", "cov_par"), (count, count))).items():
        if getattr(out, name) is not None and np.shape(getattr(out, name)) != shape:
            raise ValueError(f"{name} does not fit {count} parameters")
    return out
