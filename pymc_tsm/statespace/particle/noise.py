"""Random numbers for particle filters, from a key alone, with no global generator."""

import numpy as np
from numpy.typing import NDArray

from pymc_tsm._backend.kernels.jit import Array, Size, kernel_helper, kernel_loop

#: The state of a SplitMix64 generator (Steele, Lea and Flood, 2014), as an array of one number.
Stream = NDArray[np.uint64]

_PRIMES = [p for p in range(2, 150) if all(p % divisor for divisor in range(2, p))]
_STRIDES = np.sqrt(_PRIMES) % 1.0
# The quantile v (a + b v² + c / sqrt(1 - v²)), for v in (-1, 1), has the tails of a Student-t with
# two degrees of freedom. These values bring it closest, in chi-square, to a near-unit normal.
_A, _B, _C = 1.0, 0.47, 0.25


@kernel_loop
def _next(stream: Stream) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel_helper
def new_stream(key: float) -> Stream:
    """Return a generator. Neighbouring keys give unrelated numbers."""
    stream = np.full(1, np.uint64(key))
    stream[0] = _next(stream)
    return stream


@kernel_loop
def uniform(stream: Stream) -> float:
    """Return a number from 0 to below 1."""
    return np.int64(_next(stream) >> np.uint64(11)) * 2.0**-53


@kernel_helper
def fill_normal(size: Size, stream: Stream, count: int, out: Array, ratios: Array) -> None:
    """Fill (k, count) with standard normals, and `ratios` with one over each column's density.

    Densities here are in units of the standard normal's at zero.
    """
    for i in range(count):
        squares = 0.0
        for a in range(0, len(size), 2):
            first = second = radius = 1.0
            while not 0.0 < radius < 1.0:  # Marsaglia's polar method
                first, second = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
                radius = first * first + second * second
            stretch = np.sqrt(-2.0 * np.log(radius) / radius)
            out[a, i] = first * stretch
            squares += out[a, i] ** 2
            if a + 1 < len(size):
                out[a + 1, i] = second * stretch
                squares += out[a + 1, i] ** 2
        ratios[i] = np.exp(0.5 * squares)


@kernel_loop
def fill_lattice(size: Size, stream: Stream, t: int, count: int, out: Array, ratios: Array) -> None:
    """Fill `out` and `ratios` like `fill_normal`, with heavy tails, from a shifted lattice.

    Each column has the stated density, which is all that unbiasedness needs, and together they are
    spread more evenly than independent draws. The strides change with the date `t`, or a particle's
    noise would follow its parent's.
    """
    for i in range(count):
        ratios[i] = (2.0 / np.pi) ** (0.5 * len(size))
    for a in range(len(size)):
        shift, stride = uniform(stream), _STRIDES[(t * len(size) + a) % len(_STRIDES)]
        for i in range(count):
            place = shift + stride * np.int32(i)
            v = 2.0 * (place - np.floor(place)) - 1.0
            tail = 1.0 / np.sqrt(max(1.0 - v * v, 1e-16))
            out[a, i] = v * (_A + _B * v * v + _C * tail)
            ratios[i] *= _A + 3.0 * _B * v * v + _C * tail * tail * tail
