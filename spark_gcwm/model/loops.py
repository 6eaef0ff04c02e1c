"""The innermost loops over rows, which Numba compiles. They hold no statistics, only sums.

NumPy would need a large temporary array for each of these sums, and would often hold Python's
global lock meanwhile. A loop is compiled when it is first called, which takes about a second, and
is kept on disk for later processes. Pricing calls none of them.
"""

from collections.abc import Callable
from functools import cache, lru_cache, wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray

# So many rows of every weight stay in the processor's fastest cache.
_BLOCK = 256
# The sums for so many pairs of columns under so many weights stay in its registers.
_PAIRS, _WEIGHTS = 4, 3
_CACHE_LINE_BYTES = 64


def weighted_products(
    left: NDArray[Any], right: NDArray[Any] | None, weights: NDArray[Any]
) -> NDArray[Any]:
    """Σ_i left[a, i] · right[b, i] · weights[j, i], at [a, b, j]. None is `left` again."""
    shape = (len(left), len(left if right is None else right), len(weights))
    pairs = _pairs(*shape[:2], right is None)
    sums = np.zeros((_rounded_up(len(pairs), _PAIRS), _rounded_up(len(weights), _WEIGHTS)))
    matrices = (_floats(matrix) for matrix in (left, left if right is None else right, weights))
    _add_products(*matrices, pairs, _buffer(_PAIRS), _buffer(sums.shape[1]), sums)
    sums = sums[: len(pairs), : len(weights)]
    if right is not None:
        return sums.reshape(shape)
    result = np.empty(shape)
    result[pairs[:, 0], pairs[:, 1]] = result[pairs[:, 1], pairs[:, 0]] = sums
    return result


def sums_by_code(codes: NDArray[Any], n_codes: int, values: NDArray[Any]) -> NDArray[Any]:
    """The sum of the values at each code."""
    sums = np.zeros(n_codes)
    _add_by_code(_integers(codes), _floats(values), sums)
    return sums


def crosstabs(
    first: NDArray[Any], second: NDArray[Any], shape: tuple[int, int], weights: NDArray[Any]
) -> NDArray[Any]:
    """The sum of weights[i, j] over the rows i with the codes a and b, at [a, b, j]."""
    sums = np.zeros((*shape, weights.shape[1]))
    _add_by_two_codes(_integers(first), _integers(second), _floats(weights), sums)
    return sums


def scaled_sums_by_code(
    codes: NDArray[Any], n_codes: int, scales: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any]:
    """The sum of scales[i] · values[i, j] over the rows i with the code a, at [a, j]."""
    sums = np.zeros((n_codes, values.shape[1]))
    _add_scaled_by_code(_integers(codes), _floats(scales), _floats(values), sums)
    return sums


def group_totals(
    numbers: NDArray[Any], n_groups: int, scales: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any]:
    """The sum of scales[i] · values[j, i] over the rows i of the group g, at [j, g]."""
    sums = np.zeros((len(values), n_groups))
    _add_by_group(_integers(numbers), _floats(scales), _floats(values), sums)
    return sums


def _floats(values: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(values, np.float64)


def _integers(codes: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(codes, np.int64)


def _rounded_up(count: int, step: int) -> int:
    return -(-count // step) * step


@lru_cache
def _pairs(height: int, width: int, symmetric: bool) -> NDArray[Any]:
    """The places in a matrix that need a sum, row by row."""
    needed = np.tri(height, dtype=bool) if symmetric else np.ones((height, width), bool)
    return _integers(np.argwhere(needed))


def _buffer(height: int) -> NDArray[Any]:
    """Zeros for a block of rows. They start on a cache line, which halves the time to read them."""
    spare = np.zeros(height * _BLOCK + _CACHE_LINE_BYTES // 8)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // 8
    return spare[start : start + height * _BLOCK].reshape(height, _BLOCK)


def _compiled(reads: str, writes: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile a loop over contiguous arrays. "f2" is a matrix of floats, and "i1" a vector of
    integers. The arrays that it writes come last."""

    def decorator(loop: Callable[..., None]) -> Callable[..., None]:
        @cache
        def machine_code() -> Callable[..., None]:
            import numba

            kinds = {"f": numba.float64, "i": numba.int64}
            signature = numba.void(
                *(
                    numba.types.Array(kinds[array[0]], int(array[1]), "C", readonly=readonly)
                    for arrays, readonly in ((reads, True), (writes, False))
                    for array in arrays.split()
                )
            )
            # Sums may be reordered, but infinities and NaNs must still come through.
            options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}}
            try:
                return numba.njit(signature, cache=True, **options)(loop)
            except (RuntimeError, OSError):
                # There is no folder to keep it in.
                return numba.njit(signature, **options)(loop)

        return wraps(loop)(lambda *arrays: machine_code()(*arrays))

    return decorator


@_compiled(reads="f2 f2 f2 i2", writes="f2 f2 f2")
def _add_products(
    left: Any, right: Any, weights: Any, pairs: Any, products: Any, block: Any, sums: Any
) -> None:
    n = weights.shape[1]
    if left.shape[1] != n or right.shape[1] != n:
        raise ValueError("The designs and the weights differ in their rows.")
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        for j in range(len(weights)):
            source = weights[j, start:]
            for i in range(size):
                block[j, i] = source[i]
            for i in range(size, _BLOCK):
                block[j, i] = 0.0
        for p in range(0, len(pairs), _PAIRS):
            for q in range(min(_PAIRS, len(pairs) - p)):
                x, z = left[pairs[p + q, 0], start:], right[pairs[p + q, 1], start:]
                for i in range(size):
                    products[q, i] = x[i] * z[i]
                for i in range(size, _BLOCK):
                    products[q, i] = 0.0
            for j in range(0, len(block), _WEIGHTS):
                # Twelve sums are written out, since an array of them would not stay in registers.
                au = av = aw = bu = bv = bw = cu = cv = cw = du = dv = dw = 0.0
                for i in range(_BLOCK):
                    a, b, c, d = products[0, i], products[1, i], products[2, i], products[3, i]
                    u, v, w = block[j, i], block[j + 1, i], block[j + 2, i]
                    au, av, aw = au + a * u, av + a * v, aw + a * w
                    bu, bv, bw = bu + b * u, bv + b * v, bw + b * w
                    cu, cv, cw = cu + c * u, cv + c * v, cw + c * w
                    du, dv, dw = du + d * u, dv + d * v, dw + d * w
                for q, of_pair in enumerate(
                    ((au, av, aw), (bu, bv, bw), (cu, cv, cw), (du, dv, dw))
                ):
                    for r in range(_WEIGHTS):
                        sums[p + q, j + r] += of_pair[r]


# Compiled code does not check its indices, so these loops do.
_BAD_CODES = "The codes do not match the rows or the table."


@_compiled(reads="i1 f1", writes="f1")
def _add_by_code(codes: Any, values: Any, sums: Any) -> None:
    if len(values) != len(codes):
        raise ValueError(_BAD_CODES)
    for i in range(len(codes)):
        if not 0 <= codes[i] < len(sums):
            raise ValueError(_BAD_CODES)
        sums[codes[i]] += values[i]


@_compiled(reads="i1 i1 f2", writes="f3")
def _add_by_two_codes(first: Any, second: Any, weights: Any, sums: Any) -> None:
    if not len(first) == len(second) == len(weights):
        raise ValueError(_BAD_CODES)
    for i in range(len(first)):
        a, b = first[i], second[i]
        if not (0 <= a < sums.shape[0] and 0 <= b < sums.shape[1]):
            raise ValueError(_BAD_CODES)
        if weights.shape[1] == 1:
            # A loop of one turn would take most of the time.
            sums[a, b, 0] += weights[i, 0]
            continue
        for j in range(weights.shape[1]):
            sums[a, b, j] += weights[i, j]


@_compiled(reads="i1 f1 f2", writes="f2")
def _add_scaled_by_code(codes: Any, scales: Any, values: Any, sums: Any) -> None:
    if not len(codes) == len(scales) == len(values):
        raise ValueError(_BAD_CODES)
    for i in range(len(codes)):
        a, scale = codes[i], scales[i]
        if not 0 <= a < len(sums):
            raise ValueError(_BAD_CODES)
        for j in range(values.shape[1]):
            sums[a, j] += scale * values[i, j]


@_compiled(reads="i1 f1 f2", writes="f2")
def _add_by_group(numbers: Any, scales: Any, values: Any, sums: Any) -> None:
    if not len(numbers) == len(scales) == values.shape[1]:
        raise ValueError(_BAD_CODES)
    for i in range(len(numbers)):
        group, scale = numbers[i], scales[i]
        if not 0 <= group < sums.shape[1]:
            raise ValueError(_BAD_CODES)
        for j in range(len(values)):
            sums[j, group] += scale * values[j, i]
