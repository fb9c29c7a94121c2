"""`desi_like`: a synthetic survey of the form and size of DESI's, made on first use."""

from .full import desi_like_full
from .survey import COSMOLOGY, TRACERS, desi_like

__all__ = ["COSMOLOGY", "TRACERS", "desi_like", "desi_like_full"]
