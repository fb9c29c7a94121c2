"""Multipoles of P: at points, in bins, or over the modes of a box, with any window on them.

Each comes down to weights on a grid: row r = Σ_nj weights[r, n, j] P(k_n, μ_j). The weights hold
the `Attenuation`, so each `Role` has its own.
"""

from math import ceil

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Integers
from ...survey import Bins, power_modes
from ...survey.matrices import sparse_blocks
from ..attenuation import Attenuation, Role
from .bins import distinct_bins
from .quadrature import cells_of, even_rule, gauss_rule, lagrange, multipole_weights, nodes_needed

MU, _ = even_rule(7)
"""The cosines at which P is taken. They fix a polynomial in μ of degree 12."""
_FEWEST_COSINES, _COSINES_PER_RADIAN = 12, 4
"""The mean over μ takes this many nodes, and this many more for each unit of k (a + σ_r), since the
attenuation narrows to μ ~ 1/(k σ_r). That holds it to 1e-8."""
_SHELL_ERROR = 1e-6
"""The relative error of a mean over k in a bin."""
_PANELS = np.r_[0.03 / 1.5 ** np.arange(16, 0, -1), np.arange(0.03, 1.5, 0.03)]
"""Edges in h/Mpc, between which P is interpolated: at most half a wiggle apart."""
_PANEL_NODES = 7
"""P is computed at no more k than this in a panel. More would cost time at every step."""


def _discrete_shell(
    lower: float, upper: float, ell: Integers, attenuation: Attenuation, box_size: float
) -> tuple[Floats, Floats]:
    """As `_continuous_shell`, for the modes of a box. P is interpolated in μ² to each mode."""
    k, mu, weight = power_modes(lower, upper, box_size)
    radii, radius_of_mode = np.unique(k, return_inverse=True)
    multipoles = multipole_weights(ell, mu, weight).T  # (modes, ells)
    interpolation = lagrange(MU**2, mu**2)  # (modes, MU)
    weights = np.zeros((len(Role), len(radii), len(ell), len(MU)))
    for of_role, role in zip(weights, Role, strict=True):
        attenuated = multipoles * attenuation.power_weight(role, k * mu)[:, None]
        np.add.at(of_role, radius_of_mode, attenuated[..., None] * interpolation[:, None])
    return radii, weights.swapaxes(1, 2)


def _continuous_shell(
    lower: float, upper: float, ell: Integers, attenuation: Attenuation
) -> tuple[Floats, Floats]:
    """Radii, and the (roles, ells, radii, MU) weights of (2ℓ + 1) ∫ k² dk ⟨L_ℓ P⟩ / ∫ k² dk."""
    starts, stops = cells_of(lower, upper).T
    count = int(nodes_needed(starts, stops, _SHELL_ERROR).max())
    k, weight = gauss_rule(starts, stops, count)
    widths = (stops - starts)[:, None] if upper > lower else 1  # a point has no width
    radial = (weight * k**2 * widths).ravel()

    radians = upper * (attenuation.damping + attenuation.smearing)
    mu, mu_weight = even_rule(_FEWEST_COSINES + ceil(_COSINES_PER_RADIAN * radians))
    kz = np.outer(k, mu)
    factors = np.array([attenuation.power_weight(role, kz) for role in Role])  # (roles, radii, μ)
    multipoles = multipole_weights(ell, mu, mu_weight)  # (ells, μ)
    angular = (factors[:, None] * multipoles[:, None]) @ lagrange(MU**2, mu**2)
    return k.ravel(), angular * (radial / radial.sum())[:, None]


def _fewer_radii(k: Floats) -> tuple[Floats, sparse.csr_array]:
    """Nodes in place of the increasing `k` wherever those crowd, and the (k, nodes) weights."""
    panel = np.searchsorted(_PANELS, k)
    panel_starts = np.flatnonzero(np.diff(panel)) + 1
    nodes, blocks = [], []
    for in_panel in np.split(k, panel_starts):
        if len(in_panel) > _PANEL_NODES:
            panel_nodes, _ = gauss_rule(in_panel[0], in_panel[-1], _PANEL_NODES)
            nodes.append(panel_nodes)
            blocks.append(lagrange(panel_nodes, in_panel))
        else:
            nodes.append(in_panel)
            blocks.append(np.eye(len(in_panel)))
    return np.concatenate(nodes), sparse_blocks(blocks)


def shell_weights(
    bins: Bins,
    response: sparse.csr_array,
    box_size: float | None,
    attenuation: Attenuation,
    *,
    thin: bool = True,
) -> tuple[Floats, dict[Role, Floats]]:
    """Radii (n,) in h/Mpc, and by role the (rows, n × MU) weights of `response` times the `bins`.

    With a `box_size`, in Mpc/h, bins are averaged over its modes. With `thin`, P is interpolated
    from fewer radii where they crowd.
    """
    rows_by_shell, radii_by_shell, blocks = [], [], []
    for edges, rows in distinct_bins(bins):
        lower, upper = edges[:, 0]
        if box_size is None:
            radii, weights = _continuous_shell(lower, upper, bins.ell[rows], attenuation)
        else:
            radii, weights = _discrete_shell(lower, upper, bins.ell[rows], attenuation, box_size)
        rows_by_shell.append(rows)
        radii_by_shell.append(radii)
        blocks.append(weights.reshape(len(Role), len(rows), -1))

    k, place = np.unique(np.concatenate(radii_by_shell), return_inverse=True)
    radial = sparse.eye_array(len(k), format="csr")
    if thin:
        k, radial = _fewer_radii(k)
    interpolation = sparse.kron(radial[place], sparse.eye_array(len(MU)), format="csr")
    response_by_shell = response[:, np.concatenate(rows_by_shell)]
    by_role = {}
    for n, role in enumerate(Role):
        average = sparse_blocks([block[n] for block in blocks])
        by_role[role] = (response_by_shell @ (average @ interpolation)).toarray()
    return k, by_role
