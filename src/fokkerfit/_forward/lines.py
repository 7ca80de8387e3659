"""The operator along one axis of a mesh, which is a matrix for each line of cells, and solving with it.

Without jumps or a period the matrices are banded. One column of masses then goes through LAPACK's banded routines, all
lines at once. Many columns go through full matrices, whose products are far quicker than so many substitutions.
"""

from functools import cached_property
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

_REACH = 3  # of the stencils, in cells
_OFFSETS = np.arange(-_REACH, _REACH + 1)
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
        self._joined: dict[type, np.ndarray] = {}

    def joined(self, dtype: type) -> np.ndarray:
        """Return the matrices side by side."""
        if dtype not in self._joined:
            self._joined[dtype] = np.hstack(list(self.matrices)).astype(dtype)
        return self._joined[dtype]

    @cached_property
    def sparse(self) -> sparse.csr_array:
        """The `joined` matrices in sparse form, which on a single line is the quicker."""
        return sparse.csr_array(self.joined(float))


class Lines:
    """The operator A = Σ part · diag(field) + diag(growth) + jumps, on every line along one axis.

    Fields have this axis last, and masses have their columns last.
    """

    def __init__(
        self, parts: Parts, fields: np.ndarray, growth: np.ndarray | float, jumps: np.ndarray | None, is_last: bool
    ) -> None:
        self._parts, self._fields, self._growth, self._jumps, self._is_last = parts, fields, growth, jumps, is_last
        self._narrow: dict[tuple[float | None, np.dtype], np.ndarray] = {}
        self._lock = Lock()  # so that two threads do not both invert
        self._factors: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _bands(self) -> np.ndarray:
        """The operator without its jumps, in LAPACK's banded storage."""
        bands = np.empty((*self._fields.shape[1:], len(_OFFSETS)))
        by_cell = self._fields.reshape(len(self._fields), -1, self._fields.shape[-1]).T
        np.matmul(by_cell, self._parts.bands.swapaxes(0, 1), out=bands.reshape(-1, *bands.shape[-2:]).swapaxes(0, 1))
        bands[..., _REACH] += self._growth
        return bands

    @cached_property
    def _sparse(self) -> sparse.csc_array:
        """The same as a sparse matrix, where the mesh is a single line."""
        parts = self._parts
        ends = np.searchsorted(parts.columns, np.arange(len(self._bands) + 1))
        return sparse.csc_array((self._bands[parts.columns, parts.diagonals], parts.rows, ends))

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
                matrices = np.einsum("k...j,kij->...ij", self._fields, parts.matrices, order="C")
                matrices[..., range(size), range(size)] += self._growth
            if step is None and self._jumps is not None:
                matrices += self._jumps
            self._narrow[step, dtype] = narrowed(matrices, dtype)
        return self._narrow[step, dtype]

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
        if masses.ndim == 2 and masses.shape[1] > 1 and self._parts.is_banded and self._jumps is None:
            return self._sparse @ masses
        if not self._suits_bands(masses):
            return self._by_full(None, masses)
        shape, flat = self._turned(masses).shape, self._turned(masses).ravel()
        rate = _gbmv(len(flat), len(flat), _REACH, _REACH, 1.0, self._bands.reshape(len(flat), -1).T, flat)
        if self._jumps is not None:
            rate += (flat.reshape(-1, len(self._jumps)) @ self._jumps.T).ravel()
        return self._turned(rate.reshape(shape))

    def relax(self, step: float, masses: np.ndarray) -> np.ndarray:
        """Solve (1 - step A) x = masses."""
        if self._jumps is not None or not self._suits_bands(masses):
            return self._by_full(step, masses)
        if step not in self._factors:
            stored = np.zeros((masses.size, 3 * _REACH + 1))  # with room for the pivoting
            stored[:, _REACH:] = (_OFFSETS == 0) - step * self._bands.reshape(masses.size, -1)
            factors, pivots, failure = _gbtrf(stored.T, _REACH, _REACH, overwrite_ab=True)
            if failure:
                raise np.linalg.LinAlgError
            self._factors[step] = factors, pivots
        (factors, pivots), turned = self._factors[step], self._turned(masses)
        return self._turned(_gbtrs(factors, _REACH, _REACH, turned.ravel(), pivots)[0].reshape(turned.shape))

    def distance(self, other: "Lines", step: float) -> float:
        """Return the most by which a column of 1 - step A differs from the other's, over its size."""
        change, size = (
            np.einsum("k...j,kj->...j", np.abs(fields), self._parts.norms)
            for fields in (other._fields - self._fields, self._fields)
        )
        return float(np.max((change + np.abs(other._growth - self._growth)) / (1 / step + size)))


def narrowed(values: np.ndarray, dtype: type | np.dtype) -> np.ndarray:
    """Convert to a narrower type, without the tiny numbers whose products are subnormal, and so very slow."""
    return values if values.dtype == dtype else np.where(np.abs(values) < 1e-14, 0, values).astype(dtype)
