"""Structures for the covariances Σ_k = F_k F_kᵀ of a Gaussian marginal."""

from typing import Protocol

import numpy as np

from spark_gcwm.model.rows import Array


class Structure(Protocol):
    def estimate(self, covariances: Array, sizes: Array, previous: Array | None) -> Array:
        """The M-step: factors F (K, d, d) from each component's own covariance and size.

        `previous` holds the current factors, when they have this structure and this K.
        """

    def generators(self, factors: Array) -> tuple[Array, Array]:
        """The free directions, as stretches S (a, K, d, d) and turns R (b, K, d, d).

        A step (s, r) takes F_k⁻¹ to expm(Σ s_i S_ik) · expm(Σ r_j R_jk) · F_k⁻¹, which has the
        structure again. A parameter that components share is non-zero in each of them.
        """


class _Unconstrained:
    def estimate(self, covariances: Array, sizes: Array, previous: Array | None) -> Array:
        return np.linalg.cholesky(covariances)

    def generators(self, factors: Array) -> tuple[Array, Array]:
        k, d, _ = factors.shape
        rows, columns = np.triu_indices(d)
        symmetric = np.zeros((len(rows), d, d))
        symmetric[np.arange(len(rows)), rows, columns] = -0.5
        symmetric[np.arange(len(rows)), columns, rows] = -0.5
        stretches = np.einsum("kl,bij->kblij", np.eye(k), symmetric).reshape(-1, k, d, d)
        return stretches, np.zeros((0, k, d, d))


STRUCTURES: dict[str, Structure] = {"VVV": _Unconstrained()}
