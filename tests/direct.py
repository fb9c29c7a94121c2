"""One-loop diagrams by brute-force quadrature. Shares no code with the package.

The external momenta lie in the x-y plane, with the first along x. Only q_z > 0 is integrated, and
each line of sight is averaged with its mirror image. `power` is called from q = 1e-6 to about 1e5
h/Mpc, on arrays, and must fall faster than 1/q.
"""

from itertools import pairwise, permutations
from math import ceil, factorial, log
from typing import NamedTuple

import numpy as np
from direct_kernels import BIASES, LINEAR_BIASES, Waves, dot
from numpy.polynomial import chebyshev, legendre

_CHUNK = 1500  # loop momenta handled at once, to stay in the processor's cache


def power_diagrams(k, power, biases, f, *, outer=None, resolution=1.0, mu=None, gradient=False):
    """{"tree", "22", "13"}: multipoles 0, 2, 4, or the value at the cosine `mu`.

    The other options are those of `bispectrum_diagrams`.
    """
    sight = None if mu is None else (mu, 0.0)
    loops = _Loops(power, biases, f, resolution, *_sights(sight, azimuths=1))
    p, leg = np.array([k, 0.0, 0.0]), _at(outer or power, k)
    z1 = loops.z(p)
    diagrams = {
        "tree": _constant(z1 * z1 * leg),
        "22": 2 * loops.bubble(p),
        "13": 6 * z1 * leg * loops.tadpole(p),
    }
    return loops.report(diagrams, gradient)


def bispectrum_diagrams(
    sides, power, biases, f, *, outer=None, resolution=1.0, sight=None, gradient=False
):
    """{"tree", "222", "321I", "321II", "411"}: multipoles 0, 2, 4 about the first side.

    biases: a dict; those not given are zero.
    outer: the spectrum of the legs outside the loop, if it is not `power`.
    resolution: scales the number of points in each of the three dimensions.
    sight: (μ, φ) gives the value for the line of sight (μ, √(1−μ²) cos φ, √(1−μ²) sin φ) in place
        of multipoles, in the frame of `triangle`.
    gradient: adds a first axis of length 9: the value, then its derivative by each LINEAR_BIASES.
    """
    loops = _Loops(power, biases, f, resolution, *_sights(sight, azimuths=13))
    k = triangle(sides)
    legs = [loops.z(p) * _at(outer or power, side) for p, side in zip(k, sides, strict=True)]
    dressed = [loops.tadpole(p) * _at(outer or power, s) for p, s in zip(k, sides, strict=True)]
    diagrams = {"tree": 0, "222": 8 * loops.three_spectra(k), "321I": 0, "321II": 0, "411": 0}
    for i, j in permutations(range(3), 2):
        z2 = loops.z(k[i], k[j])
        diagrams["tree"] += _constant(z2 * legs[i] * legs[j])
        diagrams["321I"] += 6 * legs[i] * loops.bubble(k[j], k[i])
        diagrams["321II"] += 6 * z2 * legs[i] * dressed[j]
        if i < j:
            diagrams["411"] += 12 * legs[i] * legs[j] * loops.tadpole(k[i], k[j])
    return loops.report(diagrams, gradient)


class Rule(NamedTuple):
    """Part of a diagram for any spectrum: Π P(sides[outer]) × Σ_n weights[n] Π P(lengths[:, n])."""

    diagram: str
    outer: tuple[int, ...]
    lengths: np.ndarray
    weights: np.ndarray


def power_rules(k, biases, f, mu, *, resolution=1.0):
    """The loops of P as `Rule`s, with a column of weights for each cosine in `mu`."""
    sights = np.array([mu, np.sqrt(1 - mu**2), 0 * mu])
    loops = _Loops(None, biases, f, resolution, sights, np.eye(len(mu)))
    p = np.array([k, 0.0, 0.0])
    return [
        loops.rule("22", (), 2, loops.bubble_nodes(p)),
        loops.rule("13", (0,), 6 * loops.z(p), loops.tadpole_nodes(p)),
    ]


def bispectrum_rules(sides, biases, f, *, resolution=1.0, sights=None):
    """The loops of B as `Rule`s, with a column of weights for each of the multipoles 0, 2, 4.

    sights: other lines of sight (3, n), mirrored in z, and the weights (n, columns) of their mean.
    """
    loops = _Loops(None, biases, f, resolution, *(sights or _sights(None, azimuths=13)))
    k = triangle(sides)
    z1, dressed = [loops.z(p) for p in k], [loops.tadpole_nodes(p) for p in k]
    rules = [loops.rule("222", (), 8, loops.triangle_nodes(k))]
    for i, j in permutations(range(3), 2):
        rules.append(loops.rule("321I", (i,), 6 * z1[i], loops.bubble_nodes(k[j], k[i])))
        rules.append(loops.rule("321II", (i, j), 6 * loops.z(k[i], k[j]) * z1[i], dressed[j]))
        if i < j:
            nodes = loops.tadpole_nodes(k[i], k[j])
            rules.append(loops.rule("411", (i, j), 12 * z1[i] * z1[j], nodes))
    return rules


def triangle(sides):
    """Three momenta that sum to zero, shape (3, 3): k1 along x, and k2 with y ≥ 0."""
    k1, k2, k3 = sides
    x = (k3**2 - k1**2 - k2**2) / (2 * k1)
    y = np.sqrt(max(k2**2 - x**2, 0.0))
    return np.array([[k1, 0, 0], [x, y, 0], [-k1 - x, -y, 0]])


def _at(power, k):
    return power(np.array([float(k)]))[0]


def _constant(value):
    """A value with its derivatives by the linear biases, which are zero."""
    return np.vstack([value, np.zeros((len(LINEAR_BIASES), len(value)))])


def _sights(fixed, azimuths):
    """Lines of sight (3, n), and the weights (n, ...) that turn values on them into the result."""
    if fixed is not None:
        mu, phi, weights = np.full(2, fixed[0]), np.array([fixed[1], -fixed[1]]), np.full(2, 0.5)
    else:  # exact: B is even and of degree 12 in the line of sight
        mu, weights = (np.repeat(x[5:], azimuths) for x in legendre.leggauss(10))
        phi = np.tile(2 * np.pi * np.arange(azimuths) / azimuths, 5)
        weights = weights[:, None] / azimuths * legendre.legvander(mu, 4)[:, ::2] * [1, 5, 9]
    sine = np.sqrt(1 - mu**2)
    return np.array([mu, sine * np.cos(phi), sine * np.sin(phi)]), weights


def _gauss(edges, points):
    """Gauss-Legendre nodes and weights on consecutive panels."""
    x, w = legendre.leggauss(points)
    low, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (low + width * (x + 1) / 2).ravel(), (width * w / 2).ravel()


def _refined(breaks, ratio, step=np.inf):
    """Edges from 0 through `breaks`, at most `ratio` apart, and `step` apart below 0.5 h/Mpc."""
    edges = [0.0, min(breaks)]
    for high in sorted(breaks):
        if high > edges[-1] * (1 + 1e-6):
            panels = ceil(log(high / edges[-1]) / log(ratio))
            edges += list(np.geomspace(edges[-1], high, panels + 1)[1:])
    cuts = [
        np.linspace(a, b, 1 + max(1, ceil((b - a) / step) * (a < 0.5)))[1:]
        for a, b in pairwise(edges)
    ]
    return np.concatenate([[0.0], *cuts])


def _radii(breaks, points, ratio=2.5, step=0.06):
    """Nodes and weights of ∫ q² dq/(2π²) from 0 to infinity."""
    edges = _refined(
        [min(*breaks, 0.01) / 3, *breaks, max(*breaks, 0.5), 4 * max(*breaks, 0.5)], ratio, step
    )
    q, w = _gauss(edges, points)
    t, dt = _gauss([0, 1], points)
    q, w = np.append(q, edges[-1] / t), np.append(w, edges[-1] * dt / t**2)
    return q, w * q**2 / (2 * np.pi**2)


def _dome(points):
    """Unit vectors (3, n) with z > 0, crowded near the plane, and weights that sum to 1."""
    height, weights = _gauss([0, 1], points)
    phi = (np.arange(4 * points) + 0.37) * np.pi / (2 * points)
    height, phi = np.meshgrid(height, phi, indexing="ij")
    sine = np.sqrt(1 - height**2)
    unit = np.array([sine * np.cos(phi), sine * np.sin(phi), height]).reshape(3, -1)
    return unit, np.repeat(weights, 4 * points) / (4 * points)


def _cap(axis, top, points, azimuths):
    """Unit vectors (3, len(top), n) with z > 0 and a cosine to `axis` below each `top`.

    The weights (len(top), n) sum to the fraction of the sphere that is covered.
    """
    t, dt = _gauss([0, 1], points)
    x = np.repeat(np.outer(top + 1, t) - 1, azimuths, axis=1)
    phi = np.tile((np.arange(azimuths) + 0.5) * np.pi / azimuths, points)
    across, up = np.sqrt(1 - x**2) * np.cos(phi), np.sqrt(1 - x**2) * np.sin(phi)
    ax, ay, _ = axis / np.linalg.norm(axis)
    unit = np.array([x * ax - across * ay, x * ay + across * ax, up])
    return unit, np.outer(top + 1, np.repeat(dt, azimuths)) / (2 * azimuths)


def _chunks(q, weights):
    q, weights = q.reshape(3, -1), weights.ravel()
    for start in range(0, len(weights), _CHUNK):
        yield q[:, start : start + _CHUNK], weights[start : start + _CHUNK]


class _Loops:
    """The three kinds of loop. Each has the shape (1 + linear biases, lines of sight)."""

    def __init__(self, power, biases, f, resolution, sights, projection):
        if unknown := set(biases) - set(BIASES):
            raise KeyError(f"unknown biases: {sorted(unknown)}")
        self.power, self.biases, self.f, self.resolution = power, biases, f, resolution
        self.sights, self.projection = sights, projection

    def points(self, default):
        return ceil(default * self.resolution)

    def report(self, diagrams, gradient):
        rows = slice(None) if gradient else 0
        return {name: value[rows] @ self.projection for name, value in diagrams.items()}

    def rule(self, diagram, outer, factor, nodes):
        """A `Rule` from chunks of lengths (legs, n) and weights (lines of sight, n)."""
        columns = self.projection.T * factor
        lengths, weights = zip(*((q, columns @ w) for q, w in nodes), strict=True)
        return Rule(diagram, outer, np.hstack(lengths), np.hstack(weights).T)

    def z(self, *momenta):
        return Waves(*momenta).kernel(self.biases, self.f, self.sights)

    def z2(self, q, p):
        """Z2 for arrays of momenta, shape (lines of sight, n)."""
        return Waves(q, p).kernel(self.biases, self.f, self.sights[..., None])

    def summed(self, waves, weights):
        """Σ weights × Z_n over the loop momenta; `weights` may depend on the line of sight."""
        shifts = waves.shifts(self.f, self.sights[..., None])
        fields = [{0: 1.0} | waves.galaxies(self.biases)]
        fields += [waves.operators[name] for name in LINEAR_BIASES]
        total = np.zeros((len(fields), self.sights.shape[1]))
        for subset in fields[0].keys() | waves.operators["b2"].keys():
            values = np.zeros((len(fields), weights.shape[-1]))
            for row, field in zip(values, fields, strict=True):
                row += field.get(subset, 0.0)
            total += values @ np.atleast_2d(weights * shifts[waves.all ^ subset]).T
        return total / factorial(waves.order)

    def spectra(self, lengths):
        return np.prod([self.power(q) for q in lengths], axis=0)

    def three_spectra(self, k):
        """∫ Z2 Z2 Z2 P P P."""
        return _constant(sum(w @ self.spectra(lengths) for lengths, w in self.triangle_nodes(k)))

    def triangle_nodes(self, k):
        """The integral is shared smoothly among spheres about the three soft points."""
        radii, dq = _radii(np.linalg.norm(k, axis=1), self.points(6), ratio=2.0)
        unit, solid = _dome(self.points(10))
        for shift in range(3):
            before, after = k[shift, :, None], k[shift - 1, :, None]
            for q, weights in _chunks(unit[:, None] * radii[:, None], np.outer(dq, solid)):
                a, b = before - q, after + q
                q0, qa, qb = (np.sqrt(dot(p, p)) for p in (q, a, b))
                weights = weights / (1 + (q0 / qa) ** 4 + (q0 / qb) ** 4)
                yield (q0, qa, qb), self.z2(q, a) * self.z2(-q, b) * self.z2(-a, -b) * weights

    def bubble(self, k, *more):
        """∫ Z2(q, k−q) Z_n(q, k−q, *more) P(q) P(|k−q|)."""
        parts = self._half_bubble(k, *more)
        return sum(self.summed(waves, w * self.spectra(lengths)) for lengths, w, waves in parts)

    def bubble_nodes(self, k, *more):
        for lengths, weights, waves in self._half_bubble(k, *more):
            yield lengths, weights * waves.kernel(self.biases, self.f, self.sights[..., None])

    def _half_bubble(self, k, *more):
        """Twice the half with q < |k−q|: lengths, weights × Z2, and the waves of Z_n."""
        size = np.linalg.norm(k)
        breaks = [size / 2, size, *(np.linalg.norm(p) for p in more)]
        radii, dq = _radii(breaks, self.points(5))
        azimuths = self.points(10) if more else 3
        unit, solid = _cap(k, np.minimum(1, size / (2 * radii)), self.points(20), azimuths)
        for q, weights in _chunks(unit * radii[:, None], 2 * dq[:, None] * solid):
            p = k[:, None] - q
            yield np.sqrt([dot(q, q), dot(p, p)]), weights * self.z2(q, p), Waves(q, p, *more)

    def tadpole(self, *k):
        """∫ [Z_n(q, −q, *k) − its angle-averaged limit at large q] P(q)."""
        q, weights = self._radial_tadpole(*k)
        return weights @ self.power(q)

    def tadpole_nodes(self, *k):
        q, weights = self._radial_tadpole(*k)
        return [(q[None], weights[0])]

    def _radial_tadpole(self, *k):
        """Radii (n,), and weights (1 + linear biases, lines of sight, n).

        The angle average is smooth between the lengths of the external momenta, and a power series
        in 1/q² beyond them. So it is interpolated, which spares the cancellations at large q.
        """
        breaks = [np.linalg.norm(p) for p in (*k, sum(k))]
        if len(k) == 1:
            unit, solid = (x[..., 0, :] for x in _cap(k[0], np.ones(1), self.points(48), 2))
        else:
            unit, solid = _dome(self.points(12))

        def average(radius):
            chunks = _chunks(radius * unit, solid)
            return sum(self.summed(Waves(q, -q, *k, loop=True), w) for q, w in chunks).ravel()

        def fit(function, points):
            nodes = chebyshev.chebpts1(points)
            return chebyshev.chebfit(nodes, [function((x + 1) / 2) for x in nodes], points - 1)

        edges = _refined([*breaks, 2 * max(breaks)], ratio=2.1)
        q, dq = _radii([*edges[1:], 100.0], self.points(12), ratio=1.5, step=0.02)
        far = fit(lambda t: average(edges[-1] / np.sqrt(t)), 9)
        limit = chebyshev.chebval(-1, far)
        # (far − limit)/t is fitted anew, so that nothing cancels as t goes to zero.
        slope = fit(lambda t: (chebyshev.chebval(2 * t - 1, far) - limit) / t, 8)
        t = (edges[-1] / q[q > edges[-1]]) ** 2
        kernel = np.zeros((len(limit), len(q)))
        kernel[:, q > edges[-1]] = chebyshev.chebval(2 * t - 1, slope) * t
        for low, high in pairwise(edges):
            inside = (low < q) & (q < high)

            def regular(t, low=low, high=high):
                radius = low + t * (high - low)
                return radius**2 * (average(radius) - limit)

            series = fit(regular, self.points(7))
            x = 2 * (q[inside] - low) / (high - low) - 1
            kernel[:, inside] = chebyshev.chebval(x, series) / q[inside] ** 2
        return q, (kernel * dq).reshape(1 + len(LINEAR_BIASES), -1, len(q))
