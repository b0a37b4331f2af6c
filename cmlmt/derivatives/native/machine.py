"""Turn LLVM's text into functions that Python can call, and find the C functions that they call."""

from __future__ import annotations

import ctypes
import functools
import re
import threading
from typing import Any

import numpy as np

from ..lengths import Array

PREFIX = "cmlmt_"  # of our functions' names, so that LLVM takes none for the C library's
_LOCK = threading.RLock()
_KINDS: dict[str, Any] = {"i": ctypes.c_int64, "p": ctypes.c_void_p}


class Unavailable(Exception):
    """Native code cannot be made, here or for this program. NumPy then serves."""


@functools.cache
def _llvm() -> Any:
    try:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
    except (ImportError, OSError, RuntimeError):
        return None
    return llvm


def binding() -> Any:
    with _LOCK:
        if (llvm := _llvm()) is None:
            raise Unavailable("this system cannot run code that is made on the spot")
        return llvm


@functools.cache
def processor() -> tuple[str, str]:
    """Its name and features, as LLVM spells them."""
    llvm = binding()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


def register_lanes() -> int:
    """The doubles in a vector. Where registers hold fewer than four, LLVM splits each operation."""
    return 8 if "+avx512f" in processor()[1].split(",") else 4


class Compiled:
    """The functions of one text. They live as long as this object does."""

    def __init__(self, text: str) -> None:
        llvm, (name, features) = binding(), processor()
        with _LOCK:
            self._context = llvm.create_context()
            module = llvm.parse_assembly(text, self._context)
            module.triple = llvm.get_process_triple()
            target = llvm.Target.from_triple(module.triple).create_target_machine(
                name, features, opt=1, jit=True
            )
            self._engine = llvm.create_mcjit_compiler(module, target)
            self._engine.finalize_object()

    def __del__(self) -> None:
        vars(self).pop("_engine", None)  # before the context that its module lives in

    def address(self, name: str) -> int:
        with _LOCK:
            return int(self._engine.get_function_address(PREFIX + name))


def callable_at(address: int, arguments: str) -> Any:
    """`arguments` has an "i" for each whole number and a "p" for each address. A call releases the GIL."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, *(_KINDS[kind] for kind in arguments))(address)


def aligned_zeros(rows: int, width: int) -> Array:
    """Zeros, of which no row of a vector's length crosses a line of the cache."""
    spare = np.zeros(rows * width + 8)
    start = -spare.ctypes.data // 8 % 8
    return spare[start : start + rows * width].reshape(rows, width)


@functools.cache
def of_c_library(name: str) -> int:
    llvm = binding()
    with _LOCK:
        address = llvm.address_of_symbol(name)
        if not address:
            Compiled("")  # an engine makes the process's own symbols known
            address = llvm.address_of_symbol(name)
    if not address:
        raise Unavailable(f"the C library has no {name}")
    return int(address)


@functools.cache
def of_scipy(name: str, count: int) -> int:
    """A function of `count` doubles from SciPy's interface for Cython. It takes one more argument, a zero."""
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = f"double ({'double, ' * count}int __pyx_skip_dispatch)".encode()
    spelling = re.compile(rf"(__pyx_fuse[_\d]*)?{name}")
    for key, capsule in getattr(cython_special, "__pyx_capi__", {}).items():
        if key.endswith(name) and spelling.fullmatch(key) and name_of(capsule) == signature:
            return int(pointer_of(capsule, signature))
    raise Unavailable(f"SciPy offers no {name} to native code")
