"""The ids that lie beside the memory of a traced array."""

from __future__ import annotations

import numpy as np
from numpy.lib.array_utils import byte_bounds

from ..lengths import Array
from ..program import Cells, Step


class Memory:
    """What an array shares with its views. `step` is the one whose result `root` holds, until it is written
    to."""

    __slots__ = ("__weakref__", "cells", "ids", "root", "step", "varies", "work")

    def __init__(self, root: Array, step: Step | None, varies: bool) -> None:
        self.root, self.step, self.varies = root, step, varies
        self.ids: Array | None = None  # one for each item of the memory, made when first needed
        self.cells: tuple[Array, Cells] | None = None  # a view, and the operand that it last was
        self.work = False  # whether the function made it in order to fill it

    def ids_of(self, view: Array) -> Array:
        """The ids that lie as the elements of `view` do."""
        root = self.root
        if not view.size:
            return np.zeros(view.shape, dtype=np.int64)
        if view is root and root.flags.c_contiguous:
            if self.ids is None:
                first, size = self.step.first if self.step else 0, root.size
                self.ids = np.arange(first, first + size) if first else np.zeros(size, dtype=np.int64)
            return self.ids.reshape(root.shape)
        (low, high), item = byte_bounds(root), view.itemsize
        if self.ids is None:
            self.ids = np.zeros((high - low) // item, dtype=np.int64)
            if self.step is not None:
                self.ids_of(root)[...] = self.step.ids
        offset, strides = view.__array_interface__["data"][0] - low, [8 * s // item for s in view.strides]
        return np.ndarray(view.shape, np.int64, self.ids, 8 * offset // item, tuple(strides))
