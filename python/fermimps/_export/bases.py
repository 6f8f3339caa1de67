"""The exported basis of each kind of site, which does not depend on the conserved charges."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from tenpy.networks import site as tenpy_sites

# Class, ITensor site type, and the fermion number of each state in ITensor's order.
_FERMIONIC_SITES = (
    (tenpy_sites.FermionSite, "Fermion", {"empty": 0, "full": 1}),
    (tenpy_sites.SpinHalfFermionSite, "Electron", {"empty": 0, "up": 1, "down": 1, "full": 2}),
    (tenpy_sites.SpinHalfHoleSite, "tJ", {"empty": 0, "up": 1, "down": 1}),
)


@dataclass(frozen=True)
class SiteBasis:
    """The states of one site, in exported order."""

    site_type: str  # ITensor's tag, such as "Electron" or "S=1/2"
    order: np.ndarray  # exported state k is TeNPy's state order[k]
    fermion_number: np.ndarray  # of each exported state; zero on spins and bosons


def exported_basis(site: tenpy_sites.Site) -> SiteBasis:
    """Return the basis in which tensors on `site` are exported."""
    for site_class, site_type, fermions in _FERMIONIC_SITES:
        if isinstance(site, site_class):
            order = np.array([site.state_labels[label] for label in fermions])
            return SiteBasis(site_type, order, np.array(list(fermions.values())))

    if isinstance(site, (tenpy_sites.SpinHalfSite, tenpy_sites.SpinSite)):
        spin = Fraction(site.dim - 1, 2)
        site_type = f"S={spin}"
        labels = [str(float(spin - steps)) for steps in range(site.dim)]
    else:
        site_type = "Boson" if isinstance(site, tenpy_sites.BosonSite) else "Qudit"
        labels = [str(number) for number in range(site.dim)]

    if all(label in site.state_labels for label in labels):
        order = np.array([site.state_labels[label] for label in labels])
    else:
        order = np.argsort(site.perm)  # undoes TeNPy's sorting by charge
    return SiteBasis(site_type, order, np.zeros(site.dim, dtype=int))
