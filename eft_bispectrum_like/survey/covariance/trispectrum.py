"""The two means of the trispectrum T that a covariance needs, for a typical tracer.

Between shells, T correlates the power of two modes:

    Cov(δP/P at k1, δP/P at k2) = t / V,      t = T(k1, −k1, k2, −k2) / (P1 P2).

Across a side q that two triangles share, it correlates their other sides by P(q) T. Of that, B B'
comes from the scatter of the power at q, and the rest is P(q) √(P1 P2 P1' P2') × r, with

    r = [T(k1, k2, −k1', −k2') − B B'/P(q)] / √(P1 P2 P1' P2').

P, B and T include their Poisson noise here. See "The trispectrum" in docs/covariance.md.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._arrays import Floats
from ..bins import Bins, longest_side
from ..counting import gauss_nodes
from .cells import cosine_between, directions, polynomials
from .power import order_of_quadrature
from .typical import TypicalTracer

# t is tabulated at k = this × 1, 4, 9, … in h/Mpc, since it changes fastest at low k.
_FIRST_NODE = 0.001
_THIRD_SIDE_NODES = 6
# Of `directions`: exact to degree 12, which is 4 more than two hexadecapoles have.
_LEAST_ORDER = 4

# r is tabulated at so many q, lengths of the longer of the other two sides, and of the shorter.
_SHARED_NODES = 7
_LONGER_NODES = 6
_SHORTER_NODES = 3
# It is averaged over so many μ of q, and azimuths about q in a half turn, where nothing is damped.
_TURNS = 2
# It peaks where the two triangles nearly coincide, so the azimuth between them takes more nodes.
_APART_NODES = 10
# Of r as a matrix between pairs of sides, so many eigenvectors are kept.
_PATTERNS = 3
# A forecast asks for the same tables at each of its cuts. So many are kept, of a few kB each.
_KEPT = 256


def _hats(x: Floats, nodes: Floats) -> Floats:
    """(n, nodes) the weights of linear interpolation at `x` (n,); constant past the ends."""
    return np.column_stack([np.interp(x, nodes, unit) for unit in np.eye(len(nodes))])


def power_coupling(tracer: TypicalTracer, k1: Floats, k2: Floats) -> Floats:
    """t in (Mpc/h)³ for wavevectors (3, …). It holds in the mean over k2 and −k2.

    An estimator divides by the number of tracers that it finds. That takes away 4 P1 P2/n, and the
    Poisson terms that `exchange` lacks.
    """
    power1 = tracer.power(k1)
    power2 = tracer.power(k2)
    exchanges = 2 * tracer.exchange(k1, k2, -k1, -k2)
    stars = 2 * tracer.star(k1, -k1, k2) + 2 * tracer.star(k2, -k2, k1)
    trispectrum = exchanges + stars - 4 * power1 * power2 * tracer.noise
    return trispectrum / ((power1 + tracer.noise) * (power2 + tracer.noise))


def pair_coupling(tracer: TypicalTracer, a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """r in (Mpc/h)³ for wavevectors (3, …) with a + b = −c − d."""
    noise = tracer.noise
    pa, pb, pc, pd, shared = (tracer.power(k) + noise for k in (a, b, c, d, a + b))
    exchanges = sum(tracer.exchange(a, *rest) for rest in ((b, c, d), (c, b, d), (d, b, c)))
    stars = sum(tracer.star(*three) for three in ((a, b, c), (a, b, d), (a, c, d), (b, c, d)))
    one_tracer_thrice = (pa + pb + pc + pd) * noise**2 - 3 * noise**3
    first = tracer.bispectrum(a, b) + (pa + pb + shared) * noise - 2 * noise**2
    second = tracer.bispectrum(c, d) + (pc + pd + shared) * noise - 2 * noise**2
    rest = exchanges + stars + one_tracer_thrice - first * second / shared
    return rest / np.sqrt(pa * pb * pc * pd)


def _wavevectors(sides: Floats, mu: Floats) -> tuple[Floats, Floats]:
    """k1 and k2 (3, n, directions) of triangles with `sides` (n, 3) and `mu` (n, 3, directions)."""
    k1, k2, k3 = sides.T[..., None]
    mu1, mu2, _ = mu.transpose(1, 0, 2)
    sine1 = np.sqrt(1 - mu1**2)
    across = (cosine_between(k1, k2, k3) - mu1 * mu2) / sine1
    rest = np.sqrt(np.maximum(1 - mu2**2 - across**2, 0))
    return k1 * np.stack([sine1, 0 * mu1, mu1]), k2 * np.stack([across, rest, mu2])


@lru_cache(maxsize=_KEPT)
def _mean_between(tracer: TypicalTracer, count: int) -> tuple[Floats, Floats]:
    """The first `count` nodes in k, and `between_shells` there."""
    nodes = _FIRST_NODE * np.arange(1, count + 1) ** 2
    order = max(order_of_quadrature(nodes[-1], tracer.smearing), _LEAST_ORDER)
    degrees = order // 2 + 1
    table = np.zeros((count, degrees, count, degrees))
    for row, k1 in enumerate(nodes):
        k2 = nodes[: row + 1, None]
        k3, weights = gauss_nodes(k1 - k2[:, 0], k1 + k2[:, 0], _THIRD_SIDE_NODES)
        weights = weights * k3 / (2 * k1 * k2)  # half of d(k̂1·k̂2)
        sides = np.stack(np.broadcast_arrays(k1, k2, k3), axis=-1).reshape(-1, 3)
        mu, direction_weights = directions(sides, order)
        t = power_coupling(tracer, *_wavevectors(sides, mu)) * np.outer(weights, direction_weights)

        by_k2 = (row + 1, -1, degrees)
        first = (polynomials(mu[:, 0], degrees) * t[..., None]).reshape(by_k2)
        second = polynomials(mu[:, 1], degrees).reshape(by_k2)
        means = first.transpose(0, 2, 1) @ second  # (k2, i, j)
        table[row, :, : row + 1] = means.transpose(1, 0, 2)
        table[: row + 1, :, row] = means.transpose(0, 2, 1)
    return nodes, (table + table.transpose(2, 3, 0, 1)) / 2


def between_shells(tracer: TypicalTracer, k: Floats) -> Floats:
    """⟨e_i(μ1) t e_j(μ2)⟩ in (Mpc/h)³, as (n, degrees, n, degrees), for lengths `k` (n,)."""
    nodes, table = _mean_between(tracer, int(np.sqrt(k.max() / _FIRST_NODE)) + 1)
    hats = _hats(k, nodes)
    return np.einsum("pa,aibj,qb->piqj", hats, table, hats, optimize=True)


def _unit_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss nodes and weights between 0 and 1."""
    return gauss_nodes(np.zeros(()), np.ones(()), count)


def _other_sides(q: float, k_max: float) -> tuple[Floats, Floats, Floats]:
    """(pairs,) the nodes of the longer and the shorter side that close with `q`; and weights."""
    longer, longer_weights = gauss_nodes(np.array(q / 2), np.array(max(q, k_max)), _LONGER_NODES)
    shorter, shorter_weights = gauss_nodes(abs(longer - q), longer, _SHORTER_NODES)
    weights = (longer * longer_weights)[:, None] * shorter * shorter_weights
    return longer.repeat(_SHORTER_NODES), shorter.ravel(), weights.ravel()


@lru_cache(maxsize=_KEPT)
def _mean_across(tracer: TypicalTracer, q: float, k_max: float) -> Floats:
    """r (pairs, pairs) between the `_other_sides` of `q`. Each triangle turns about q."""
    longer, shorter, _ = _other_sides(q, k_max)
    cosine = cosine_between(np.array(q), longer, shorter)
    along = longer * cosine
    across = longer * np.sqrt(1 - cosine**2)

    turns = max(_TURNS, order_of_quadrature(max(q, k_max), tracer.smearing) // 2)
    cosines, weights = (half[turns:] for half in gauss_nodes(-np.ones(()), np.ones(()), 2 * turns))
    half_turn = np.pi * (np.arange(turns) + 0.5) / turns
    whole_turn = 2 * np.pi * (np.arange(_APART_NODES) + 0.5) / _APART_NODES
    # The axes are (pair of pairs, the first one's azimuth, the second's from there, μ of q).
    azimuth, apart, mu = np.meshgrid(half_turn, whole_turn, cosines, indexing="ij")
    sine = np.sqrt(1 - mu**2)
    axis = np.stack([sine, 0 * mu, mu])[:, None]

    def longer_side(pair: np.ndarray, phi: Floats) -> Floats:
        outward = np.stack([mu * np.cos(phi), np.sin(phi), -sine * np.cos(phi)])[:, None]
        return along[pair, None, None, None] * axis + across[pair, None, None, None] * outward

    first, second = np.triu_indices(len(longer))
    a = longer_side(first, azimuth)
    c = -longer_side(second, azimuth + apart)
    means = pair_coupling(tracer, a, -q * axis - a, c, q * axis - c).mean(axis=(1, 2)) @ weights
    matrix = np.empty((len(longer), len(longer)))
    matrix[first, second] = matrix[second, first] = means
    return matrix


@dataclass(frozen=True, eq=False)
class AcrossSides:
    """The mean r in (Mpc/h)³: a `table` (m, pairs, pairs) at shared sides `q` (m,) in h/Mpc.

    The other two sides reach `k_max`, or q if that is longer.
    """

    q: Floats
    k_max: float
    table: Floats

    @classmethod
    def of(cls, tracer: TypicalTracer, bins: Bins) -> "AcrossSides":
        """That of a `tracer`, for the triangles in these `bins` of B."""
        k_max = float(bins.upper.max())
        q = longest_side(bins) * np.linspace(0, 1, _SHARED_NODES + 1)[1:] ** 1.5
        return cls(q, k_max, np.array([_mean_across(tracer, side, k_max) for side in q]))

    def _patterns_on_nodes(self, q: float) -> Floats:
        """v (pairs, patterns), such that v vᵀ is the largest positive part of r."""
        matrix = np.tensordot(_hats(np.array([q]), self.q)[0], self.table, axes=1)
        root = np.sqrt(_other_sides(q, self.k_max)[2])
        values, vectors = np.linalg.eigh(matrix * np.outer(root, root))
        return (vectors * np.sqrt(values.clip(0)) / root[:, None])[:, -_PATTERNS:]

    def patterns(self, shell: Floats, q: Floats, longer: Floats, shorter: Floats) -> Floats:
        """v (n, patterns) of triangles with these sides (n,), where q is in a `shell` (n,).

        That is given by its centre. Two triangles that share a side there have r = v·v'.
        """
        centres, index = np.unique(shell, return_inverse=True)
        on_nodes = np.array([self._patterns_on_nodes(centre) for centre in centres])[index]
        on_nodes = on_nodes.reshape(len(q), _LONGER_NODES, _SHORTER_NODES, _PATTERNS)
        least = abs(longer - q)
        place_of_longer = (longer - q / 2) / (np.maximum(q, self.k_max) - q / 2)
        place_of_shorter = (shorter - least) / (longer - least)
        by_longer = _hats(place_of_longer, _unit_nodes(_LONGER_NODES)[0])
        by_shorter = _hats(place_of_shorter, _unit_nodes(_SHORTER_NODES)[0])
        return np.einsum("nl,ns,nlsp->np", by_longer, by_shorter, on_nodes)
