"""Direct quadrature, which shares no code and no method with the engine."""

from functools import cache

import numpy as np
import pytest


@cache
def gauss(count, lower, upper):
    x, weights = np.polynomial.legendre.leggauss(count)
    return lower + (x + 1) * (upper - lower) / 2, weights * (upper - lower) / 2


@pytest.fixture(scope="session")
def quadrature():
    def integrate(offsets, integrand, *, singular=(), scale=1.0, nodes=(100, 44)):
        """∫ d³q/(2π)³ integrand(y), y_i = (q + p_i)², which may go as 1/y_i for i in `singular`."""
        offsets = np.asarray(offsets, dtype=float)
        t, t_weights = gauss(nodes[0], 0, 1)
        mu, mu_weights = gauss(nodes[1], -1, 1)
        phi = np.linspace(0, 2 * np.pi, 2 * nodes[1], endpoint=False)[:, None]
        sine = np.sqrt(1 - mu**2)
        unit = np.stack(np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), mu), axis=-1)
        total = 0
        for centre in singular or [None]:
            shifted = offsets - (offsets.mean(axis=0) if centre is None else offsets[centre])
            along = np.moveaxis(unit @ shifted.T, -1, 0)
            squared = np.sum(shifted**2, axis=1)[:, None, None]
            for r, dr in zip(scale * t / (1 - t), scale * t_weights / (1 - t) ** 2, strict=True):
                y = r * r + 2 * r * along + squared
                share = 1 if centre is None else y[centre] ** -2 / sum(y[i] ** -2 for i in singular)
                total += r * r * dr * np.mean((share * integrand(y)) @ mu_weights)
        return total / (2 * np.pi) ** 2

    return integrate


@pytest.fixture(scope="session")
def triangle_quadrature():
    def integrate(sides, masses, nodes=500):
        """∫ d³q/π^(3/2) 1/((q² + M0)(|k1 − q|² + M1)(|k2 + q|² + M2)), azimuth done exactly."""
        k1, k2, k3 = sides
        cosine = (k3**2 - k1**2 - k2**2) / (2 * k1 * k2)
        t, t_weights = gauss(nodes, 0, 1)
        scale = max(*sides, np.sqrt(np.abs(masses).max()))
        q, dq = (scale * t / (1 - t))[:, None], scale * t_weights / (1 - t) ** 2
        mu, mu_weights = gauss(nodes, -1, 1)
        a = q**2 + k2**2 + 2 * q * k2 * mu * cosine + masses[2] + 0j
        b = 2 * q * k2 * np.sqrt((1 - mu**2) * max(1 - cosine**2, 0))
        others = (q**2 + masses[0]) * (q**2 + k1**2 - 2 * q * k1 * mu + masses[1])
        integrand = q**2 / (others * np.sqrt(a + b) * np.sqrt(a - b))
        return 2 / np.sqrt(np.pi) * dq @ integrand @ mu_weights

    return integrate
