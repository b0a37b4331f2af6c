"""Named blocks of parameters over one flat vector."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, UnknownName, describe, hint, listing, real_array

__all__ = ["PV"]


@dataclass(frozen=True, eq=False)
class _Block:
    """Where one block's elements come from.

    `source` has the block's shape and indexes the parameter vector. Its negative entries index
    `constants`, the masked elements, as if those were appended to the vector.
    """

    source: Array
    constants: Array
    positions: range

    def unpack(self, vector: Any) -> Any:
        if self.constants.size:
            vector = np.concatenate([vector, self.constants])
        return vector[self.source[()]]


class PV:
    """An immutable set of named parameter blocks.

    Parameters
    ----------
    blocks : mapping, optional
        Blocks by name, for names that cannot be keywords.
    **named
        Blocks by name: scalars, vectors, matrices or N-d arrays. The labels of a pandas object
        become part of the parameters' names.

    Notes
    -----
    ``pv["b"]`` or ``pv[0]`` returns a copy of a block in its own shape. Blocks are packed into
    `vector` in the order given, each row by row. Use `pack` for masked and symmetric blocks.

    Examples
    --------
    >>> pv = PV(b0=1.0, b=[2.0, 3.0])
    >>> pv.names
    ('b0', 'b[0]', 'b[1]')
    """

    __slots__ = ("_blocks", "_lookup", "_names", "_vector")
    _blocks: dict[str, _Block]
    _lookup: dict[str, int]
    _names: tuple[str, ...]
    _vector: Any

    def __init__(self, blocks: Mapping[str, ArrayLike] | None = None, /, **named: Any) -> None:
        if blocks is not None and not isinstance(blocks, Mapping):
            raise TypeError(f"PV takes blocks by name, as in PV(b=[0, 0]); got {describe(blocks)}.")
        self._blocks, self._lookup, self._names, self._vector = {}, {}, (), np.empty(0)
        for name, value in [*(blocks or {}).items(), *named.items()]:
            self._append(name, value, None, False)

    def pack(self, name: str, value: ArrayLike, mask: ArrayLike | None = None, symmetric: bool = False) -> PV:
        """Return a new PV with one more block.

        Parameters
        ----------
        name : str
            The block's name.
        value : array_like
            Start values, and the constants of a masked block.
        mask : array_like, optional
            Of the same shape as `value`: nonzero for a parameter, zero for a constant.
        symmetric : bool
            Whether `value` is a symmetric matrix. Only its lower triangle is packed, row by row.

        Returns
        -------
        PV
        """
        new = self._over(self._vector)
        new._append(name, value, mask, symmetric)
        return new

    @property
    def vector(self) -> Array:
        """A copy of the K parameters as one vector."""
        return self._vector.copy()

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each element of `vector`, such as ``"b[2]"`` or ``"phi[1,0]"``."""
        return self._names

    def index(self, name: str) -> int | Array:
        """Find a parameter or a block in `vector`.

        Parameters
        ----------
        name : str
            A parameter's name or a block's. A label that only one parameter has will do, such
            as ``"age"`` for ``"b[age]"``. A formula's level ``[T.1]`` also answers to ``[T.1.0]``.

        Returns
        -------
        int or ndarray
            The position of a parameter, or the positions of a block that is not a scalar.
        """
        if name in self._lookup:
            return self._lookup[name]
        if name in self._blocks:
            return np.array(self._blocks[name].positions, dtype=int)
        compact = str(name).replace(", ", ",")
        if compact in self._lookup:
            return self._lookup[compact]
        labels = [label_of(own) for own in self._names]
        found = [k for k, label in enumerate(labels) if label == name]
        if not found:
            wanted, pairs = _respelt(str(name)), enumerate(zip(self._names, labels, strict=True))
            found = [k for k, spellings in pairs if wanted in map(_respelt, spellings)]
        if len(found) == 1:
            return found[0]
        if found:
            raise UnknownName(f"{name!r} could be {' or '.join(self._names[k] for k in found)}; say which.")
        known = [*self._blocks, *self._names, *(label for label in labels if label not in self._lookup)]
        raise UnknownName(f"No parameter or block is named {name!r}. {hint(name, known)}")

    def with_vector(self, vector: ArrayLike) -> PV:
        """Return a PV with the same blocks and other values.

        Parameters
        ----------
        vector : array_like
            K values, in the order of `names`.

        Returns
        -------
        PV
        """
        values = real_array(self._in_order(vector, "vector"), "vector", finite=False)
        if values.shape != (len(self._names),):
            raise ValueError(f"vector must have shape ({len(self._names)},); got {values.shape}.")
        return self._over(values)

    def keys(self) -> tuple[str, ...]:
        """Return the names of the blocks, so that ``dict(pv)`` and ``f(**pv)`` work."""
        return tuple(self._blocks)

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, str):
            if key in self._blocks:
                return self._blocks[key].unpack(self._vector)
            return self._vector[self.index(key)]
        if not isinstance(key, int | np.integer):
            raise TypeError(
                f"A PV is indexed by a block's name or number; got {describe(key)}. See pv.vector."
            )
        if not -len(self) <= key < len(self):
            raise IndexError(f"There is no block {key}: this PV has {len(self)}, numbered from 0.")
        return self[self.keys()[key]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PV):
            return NotImplemented
        same_layout = self.names == other.names and self.keys() == other.keys()
        return same_layout and all(np.array_equal(self[name], other[name]) for name in self)

    def __hash__(self) -> int:
        return hash(self._names)

    def __repr__(self) -> str:
        blocks = (f"{name}={np.array2string(np.asarray(self[name]), separator=', ')}" for name in self)
        return f"PV({', '.join(blocks)})"

    def _in_order(self, value: Any, what: str, axis: int = 0, among: Array | None = None) -> Any:
        """A pandas object whose labels on that axis name parameters, in the order of those."""
        if not hasattr(value, "iloc"):
            return value
        wanted = list(range(len(self._names)) if among is None else among)
        labels, positions = list(value.axes[axis]), {}
        for label in labels:
            with contextlib.suppress(UnknownName):
                if isinstance(label, str) and np.size(found := self.index(label)) == 1:
                    positions[int(np.ravel(found)[0])] = labels.index(label)
        if len(labels) == len(wanted) and positions.keys() == set(wanted):
            return value.take([positions[k] for k in wanted], axis=axis % value.ndim)
        if any(wanted[k : k + 1] != [position] for position, k in positions.items()):
            raise ValueError(
                f"The labels of {what} must name each parameter once, or none: "
                f"{listing(self._names[k] for k in wanted)}; got {listing(labels)}."
            )
        return value

    def _state(self) -> dict[str, Any]:
        """All that makes this PV, as plain values."""
        blocks = {
            name: (block.source, block.constants, len(block.positions))
            for name, block in self._blocks.items()
        }
        aliases = {name: k for name, k in self._lookup.items() if self._names[k] != name}
        return {"names": self._names, "vector": self._vector, "blocks": blocks, "aliases": aliases}

    @staticmethod
    def _from_state(state: dict[str, Any]) -> PV:
        new, first = PV(), 0
        for name, (source, constants, count) in state["blocks"].items():
            new._blocks[name], first = _Block(source, constants, range(first, first + count)), first + count
        new._names, new._vector = state["names"], state["vector"]
        new._lookup = state["aliases"] | {name: k for k, name in enumerate(new._names)}
        if not first == len(new._names) == new._vector.size:
            raise ValueError("the blocks do not match the parameters")
        return new

    def _elements(self, name: str) -> tuple[Array, Array]:
        """For each element of a block, its position in the vector or a negative number, and its constant."""
        block = self._blocks[name]
        return block.source.ravel(), np.ravel(block.unpack(np.zeros(len(self._names))))

    def _over(self, vector: Any) -> PV:
        """The same layout over any array-like vector, complex or traced too, unchecked and uncopied."""
        new = object.__new__(PV)
        new._blocks, new._lookup, new._names, new._vector = self._blocks, self._lookup, self._names, vector
        return new

    def _append(self, name: str, value: ArrayLike, mask: ArrayLike | None, symmetric: bool) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"A block's name must be a non-empty string; got {describe(name)}.")
        if name in self._blocks:
            raise ValueError(f"This PV already has a block named {name!r}.")
        values = real_array(value, f"Block {name!r}", finite=False)
        free = _free_elements(name, values, mask, symmetric)
        if not np.isfinite(values[free]).all():
            raise ValueError(f"The start values in block {name!r} must be finite; got NaN or infinity.")
        packed = np.tril(free) if symmetric else free
        positions = range(len(self._names), len(self._names) + int(packed.sum()))
        source = np.zeros(values.shape, dtype=np.intp)
        source[packed] = positions
        if symmetric:
            source = source + np.tril(source, -1).T
        constants = values[~free]
        source[~free] = np.arange(-constants.size, 0)

        cells = np.argwhere(packed).tolist()
        numbered = [_element_name(name, cell) for cell in cells]
        names = numbered
        if hasattr(value, "axes"):
            labels = [list(axis) for axis in value.axes]
            names = [_element_name(name, [labels[a][i] for a, i in enumerate(cell)]) for cell in cells]
        if len({*self._names, *names}) < len(self._names) + len(names):
            raise ValueError(f"Block {name!r} repeats a parameter's name; labels must be unique.")
        self._blocks = {**self._blocks, name: _Block(source, constants, positions)}
        self._names = (*self._names, *names)
        # A labelled element answers to its position too, unless a label has taken that spelling.
        by_position = dict(zip(numbered, positions, strict=True))
        self._lookup = by_position | self._lookup | dict(zip(names, positions, strict=True))
        self._vector = np.concatenate([self._vector, values[packed]])


def label_of(name: str) -> str:
    """``"age"`` for ``"b[age]"``. A name with no label, such as ``"b[0]"``, stays as it is."""
    label = name.partition("[")[2][:-1]
    return label if name.endswith("]") and label.strip("0123456789,") else name


@dataclass(frozen=True)
class Labelled:
    """A vector or a matrix that packs as a pandas object would, without loading pandas."""

    values: Array
    labels: tuple[str, ...]
    columns: tuple[Any, ...] = ()

    @property
    def axes(self) -> list[tuple[Any, ...]]:
        return [self.labels, self.columns][: self.values.ndim]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.values


def _respelt(name: str) -> str:
    """A formula's level is the same whatever type held it: [T.1], [T.1.0] and [T.True]; and ^ is **."""
    name = re.sub(r"(?<=[0-9])(\.0| 00:00:00)(?=\])", "", name.replace(" ^ ", " ** "))
    return re.sub(r"(?<=[.\[])(True|False)(?=\])", lambda found: str(int(found[1] == "True")), name)


def _element_name(block: str, cell: list[Any]) -> str:
    return f"{block}[{','.join(map(str, cell))}]" if cell else block


def _free_elements(name: str, values: Array, mask: ArrayLike | None, symmetric: bool) -> Array:
    free = np.ones(values.shape, dtype=bool)
    if mask is not None:
        free = np.asarray(real_array(mask, f"The mask of {name!r}") != 0)
        if free.shape != values.shape:
            raise ValueError(f"The mask of {name!r} must have shape {values.shape}; got {free.shape}.")
    if symmetric:
        if values.ndim != 2 or values.shape[0] != values.shape[1]:
            raise ValueError(f"Symmetric block {name!r} must be a square matrix; got shape {values.shape}.")
        if (np.abs(values - values.T) > 1e-10 * np.abs(values).max(initial=0)).any():
            raise ValueError(f"Block {name!r} is packed as symmetric, but its values are not.")
        if (free != free.T).any():
            raise ValueError(f"Block {name!r} is packed as symmetric, but its mask is not.")
    return free
