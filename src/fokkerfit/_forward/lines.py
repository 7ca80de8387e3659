"""The operator along one axis of a mesh, which is a matrix for each line of cells, and solving with it.

Without jumps or a period the matrices are banded. One column of masses then goes through LAPACK's banded routines, all
lines at once. Many columns are multiplied by a sparse matrix, and solved for by full inverses, whose products are far
quicker than so many substitutions.
"""

from copy import copy
from functools import cached_property
from math import prod
from threading import Lock
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

_REACH = 3  # of the stencils, in cells
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_DIAGONAL = (_OFFSETS == 0).astype(float)
_gbmv, (_gbtrf, _gbtrs) = (
    blas.get_blas_funcs(["gbmv"], dtype=float)[0],
    lapack.get_lapack_funcs(["gbtrf", "gbtrs"], dtype=float),
)


class Parts:
    """Matrices (parts, n, n) whose columns a field scales. Each is the same on all lines."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices, size = matrices, matrices.shape[-1]
        rows = np.arange(size)[:, None] + _OFFSETS
        self.columns, self.diagonals = np.nonzero((rows >= 0) & (rows < size))
        self.rows = self.columns + _OFFSETS[self.diagonals]
        self.bands = np.zeros((len(matrices), size, len(_OFFSETS)))
        self.bands[:, self.columns, self.diagonals] = matrices[:, self.rows, self.columns]
        self.is_banded = np.count_nonzero(self.bands) == np.count_nonzero(matrices)
        self.norms = np.abs(matrices).sum(axis=1)
        self._patterns: dict[tuple, Any] = {}  # sparse matrices, whose entries are their own places in the bands

    def joined(self, bands: np.ndarray, is_last: bool, dtype: np.dtype) -> Any:
        """Return the bands (lines, cells, offsets) as one sparse matrix, which acts on all the flattened masses."""
        if (key := (bands.shape, is_last)) not in self._patterns:
            self._patterns[key] = self._pattern(bands.shape[:-1], is_last)
        matrix = copy(self._patterns[key])  # which takes a twentieth of the constructor's time
        matrix.data = narrowed(bands.take(matrix.data), dtype)
        return matrix

    def _pattern(self, shape: tuple[int, ...], is_last: bool) -> Any:
        """The `shape` has this axis last. In the masses that axis is the last, or else the one before."""
        numbers: np.ndarray = np.arange(prod(shape))
        cells = numbers.reshape(shape) if is_last else numbers.reshape(*shape[:-2], shape[-1], shape[-2]).mT
        places = numbers.reshape(shape)[..., self.columns] * len(_OFFSETS) + self.diagonals
        return sparse.csr_array((places.ravel(), (cells[..., self.rows].ravel(), cells[..., self.columns].ravel())))


class Lines:
    """The operator A = Σ part · diag(field) + diag(growth) + jumps, on every line along one axis.

    The growth is the last of the fields. They have this axis last, and masses have their columns last.
    """

    def __init__(
        self, parts: Parts, fields: np.ndarray, bands: np.ndarray, jumps: np.ndarray | None, is_last: bool
    ) -> None:
        """The `bands` hold the operator without its jumps, in LAPACK's banded storage."""
        self._parts, self._fields, self._bands, self._jumps, self._is_last = parts, fields, bands, jumps, is_last
        self._narrow: dict[tuple[float | None, np.dtype], np.ndarray] = {}
        self._sparse: dict[np.dtype, Any] = {}
        self._lock = Lock()  # so that two threads do not both invert
        self._factors: dict[float, tuple[np.ndarray, np.ndarray]] = {}
        self._stored = bands.reshape(-1, len(_OFFSETS)).T

    @staticmethod
    def at_times(parts: Parts, fields: np.ndarray, jumps: np.ndarray | None, is_last: bool) -> list["Lines"]:
        """Return the operator at each time. The fields have the parts first, and then the times."""
        bands = np.empty((*fields.shape[1:], len(_OFFSETS)))
        by_cell = fields[:-1].reshape(len(fields) - 1, -1, fields.shape[-1]).T
        np.matmul(by_cell, parts.bands.swapaxes(0, 1), out=bands.reshape(-1, *bands.shape[-2:]).swapaxes(0, 1))
        bands[..., _REACH] += fields[-1]
        return [Lines(parts, fields[:, time], bands[time], jumps, is_last) for time in range(len(bands))]

    @property
    def matrices(self) -> np.ndarray:
        return self._full(None, np.dtype(float))

    def _full(self, step: float | None, dtype: np.dtype) -> np.ndarray:
        """Return each line's A as a full matrix; or, given a `step`, the inverse of 1 - step A."""
        if (step, dtype) not in self._narrow:
            parts, size = self._parts, self._fields.shape[-1]
            if step is not None:
                matrices = np.linalg.inv(np.eye(size) - step * self.matrices)
            elif parts.is_banded:
                matrices = np.zeros((*self._fields.shape[1:], size), dtype)
                matrices[..., parts.rows, parts.columns] = narrowed(
                    self._bands[..., parts.columns, parts.diagonals], dtype
                )
            else:
                matrices = np.einsum("k...j,kij->...ij", self._fields[:-1], parts.matrices, order="C")
                matrices[..., range(size), range(size)] += self._fields[-1]
            if step is None and self._jumps is not None:
                matrices += self._jumps
            self._narrow[step, dtype] = narrowed(matrices, dtype)
        return self._narrow[step, dtype]

    def _by_sparse(self, masses: np.ndarray) -> np.ndarray:
        if masses.dtype not in self._sparse:
            self._sparse[masses.dtype] = self._parts.joined(self._bands, self._is_last, masses.dtype)
        matrix = self._sparse[masses.dtype]
        return (matrix @ masses.reshape(matrix.shape[1], masses.shape[-1])).reshape(masses.shape)

    def _by_full(self, step: float | None, masses: np.ndarray) -> np.ndarray:
        with self._lock:
            matrices = self._full(step, masses.dtype)
        if self._is_last:
            return matrices @ masses
        result = np.empty_like(masses)
        np.matmul(matrices, masses.swapaxes(-3, -2), out=result.swapaxes(-3, -2))
        return result

    def _turned(self, masses: np.ndarray) -> np.ndarray:
        """Put this axis next to the columns, or back."""
        return masses if self._is_last else masses.swapaxes(-3, -2)

    def _suits_bands(self, masses: np.ndarray) -> bool:
        return self._parts.is_banded and masses.shape[-1] == 1 and masses.dtype == float

    def apply(self, masses: np.ndarray) -> np.ndarray:
        """Return A m."""
        if not self._suits_bands(masses):
            is_sparse = self._parts.is_banded and self._jumps is None
            return self._by_sparse(masses) if is_sparse else self._by_full(None, masses)
        turned = self._turned(masses)
        shape, flat = turned.shape, turned.ravel()
        rate = _gbmv(len(flat), len(flat), _REACH, _REACH, 1.0, self._stored, flat)
        if self._jumps is not None:
            rate += (flat.reshape(-1, len(self._jumps)) @ self._jumps.T).ravel()
        return self._turned(rate.reshape(shape))

    def relax(self, step: float, masses: np.ndarray) -> np.ndarray:
        """Solve (1 - step A) x = masses."""
        if self._jumps is not None or not self._suits_bands(masses):
            return self._by_full(step, masses)
        if step not in self._factors:
            stored = np.zeros((masses.size, 3 * _REACH + 1))  # with room for the pivoting
            stored[:, _REACH:] = _DIAGONAL - step * self._stored.T
            factors, pivots, failure = _gbtrf(stored.T, _REACH, _REACH, overwrite_ab=True)
            if failure:
                raise np.linalg.LinAlgError
            self._factors[step] = factors, pivots
        (factors, pivots), turned = self._factors[step], self._turned(masses)
        return self._turned(_gbtrs(factors, _REACH, _REACH, turned.ravel(), pivots)[0].reshape(turned.shape))

    def distance(self, other: "Lines", step: float) -> float:
        """Return the most by which a column of 1 - step A differs from the other's, over its size."""
        changes, norms = np.abs(other._fields - self._fields), self._parts.norms
        change = np.einsum("k...j,kj->...j", changes[:-1], norms) + changes[-1]
        return float((change / (1 / step + self._sizes)).max())

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.einsum("k...j,kj->...j", np.abs(self._fields[:-1]), self._parts.norms)


def narrowed(values: np.ndarray, dtype: type | np.dtype) -> np.ndarray:
    """Convert to a narrower type, without the tiny numbers whose products are subnormal, and so very slow."""
    return values if values.dtype == dtype else np.where(np.abs(values) < 1e-14, 0, values).astype(dtype)
