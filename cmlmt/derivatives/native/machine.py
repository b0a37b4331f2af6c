"""Turn LLVM's text into functions that Python can call, and find the C functions that they call."""

from __future__ import annotations

import ctypes
import functools
import re
import threading
from typing import Any

import numpy as np

from ..lengths import Array
from . import cache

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


class Engine:
    """Holds machine code, which lives as long as this object does."""

    def __init__(self) -> None:
        llvm, (name, features) = binding(), processor()
        with _LOCK:
            self._triple, self._context = llvm.get_process_triple(), llvm.create_context()
            self._target = llvm.Target.from_triple(self._triple).create_target_machine(
                name, features, opt=1, jit=True
            )
            self._engine = llvm.create_mcjit_compiler(self._parsed(""), self._target)
        self._stamp = repr((llvm.llvm_version_info, self._triple, name, features))

    def __del__(self) -> None:
        vars(self).pop("_engine", None)  # before the context that its module lives in

    def _parsed(self, text: str) -> Any:
        module = binding().parse_assembly(text, self._context)
        module.triple, module.data_layout = self._triple, str(self._target.target_data)
        return module

    def add(self, text: str, name: str) -> int:
        """The address of the function that this text defines."""
        with _LOCK:
            if (code := cache.read(self._stamp + text)) is None:
                with self._parsed(text) as module:
                    code = self._target.emit_object(module)
                cache.write(self._stamp + text, code)
            self._engine.add_object_file(binding().ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            return int(self._engine.get_function_address(PREFIX + name))


def callable_at(address: int, arguments: str) -> Any:
    """`arguments` has an "i" for each whole number and a "p" for each address. A call releases the GIL."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, *(_KINDS[kind] for kind in arguments))(address)


def address_of(array: Array) -> int:
    """Of a contiguous array that may be written to. It takes a third of the time of `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]


def aligned_zeros(rows: int, width: int) -> Array:
    """Zeros, of which no row of a vector's length crosses a line of the cache."""
    spare = np.zeros(rows * width + 8)
    start = -spare.ctypes.data // 8 % 8
    return spare[start : start + rows * width].reshape(rows, width)


def _known_as(name: str, address: int) -> str:
    binding().add_symbol(PREFIX + name, address)
    return PREFIX + name


@functools.cache
def of_c_library(name: str) -> str:
    """The symbol by which our code calls it. An engine must exist, which makes the process's own symbols
    known."""
    if not (address := binding().address_of_symbol(name)):
        raise Unavailable(f"the C library has no {name}")
    return _known_as(f"c_{name}", address)


@functools.cache
def of_scipy(name: str, count: int) -> str:
    """The same for a function of `count` doubles from SciPy's interface for Cython. It takes one more
    argument, a zero."""
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = f"double ({'double, ' * count}int __pyx_skip_dispatch)".encode()
    spelling = re.compile(rf"(__pyx_fuse[_\d]*)?{name}")
    for key, capsule in getattr(cython_special, "__pyx_capi__", {}).items():
        if key.endswith(name) and spelling.fullmatch(key) and name_of(capsule) == signature:
            return _known_as(f"scipy_{name}", pointer_of(capsule, signature))
    raise Unavailable(f"SciPy offers no {name} to native code")
