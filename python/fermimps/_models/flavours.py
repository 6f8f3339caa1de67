"""The sites of a TeNPy model, as flavours of fermions."""

from typing import Any

import numpy as np
from tenpy.linalg.charges import LegCharge
from tenpy.networks.site import Site

from .._fock.chain import Block, Chain
from .._gaussian import nambu
from .._tenpy.sites import occupations, state_charges
from .terms import modes_per_site


class Flavours:
    """The model's sites, as sites that all have the same flavours with the same charges.

    Where `FermionSite`s differ in their charges, as TeNPy's spin species do, each kind of site is
    one flavour, and a site's other flavours are spare modes that stay empty.
    """

    def __init__(self, model: Any) -> None:
        self.count, self.sites = modes_per_site(model), model.lat.mps_sites()
        self.site = self.sites[0]
        self.states = occupations(self.site) or {}
        self._modes = np.arange(self.count * len(self.sites))
        self._labels: list[str] = []
        if any(
            site.leg != self.site.leg or site.state_labels != self.site.state_labels
            for site in set(self.sites)
        ):
            self._merge_sites()

    def _merge_sites(self) -> None:
        empty, full = (
            np.array([state_charges(site)[site.state_labels[label]] for site in self.sites])
            for label in ("empty", "full")
        )
        if self.count > 1 or (empty != empty[0]).any():
            raise ValueError(
                "the sites of model differ in their charges, which only a filled FermionSite may; "
                "give them all the same"
            )
        charges, flavours = np.unique(full, axis=0, return_inverse=True)
        self.count, flavours = len(charges), flavours.ravel()
        self._modes = self.count * self._modes + flavours
        self._labels = [str(flavour) for flavour in flavours]
        units = np.eye(self.count, dtype=int).tolist()
        self.states = {"empty": (0,) * self.count} | {str(k): tuple(u) for k, u in enumerate(units)}
        leg = LegCharge.from_qflat(self.site.leg.chinfo, [empty[0], *charges])
        self.site = Site(leg, list(self.states))

    @property
    def alternate(self) -> bool:
        """Whether the model's modes run through the flavours in turn."""
        flavours = self._modes % self.count
        return np.array_equal(
            flavours, np.tile(flavours[: self.count], len(flavours) // self.count)
        )

    def own(self, is_nambu: bool) -> tuple[np.ndarray, ...]:
        """Where the model's matrix sits in a padded one."""
        rows = nambu.interleave(2 * self._modes, 2 * self._modes + 1) if is_nambu else self._modes
        return np.ix_(rows, rows)

    def padded(self, matrix: np.ndarray, is_nambu: bool, spare: tuple[float, float]) -> np.ndarray:
        """With the spare modes, whose particles and holes get the diagonal entries `spare`."""
        if not self._labels:
            return matrix
        diagonal = np.tile(spare[: 1 + is_nambu], self.count * len(self.sites))
        result = np.diag(diagonal.astype(matrix.dtype))
        result[self.own(is_nambu)] = matrix
        return result

    def restore(self, chain: Chain) -> None:
        """Turn a chain on `site` into one on the model's sites."""
        index = self.site.state_labels
        for blocks, site, label in zip(chain.tensors, self.sites, self._labels):
            own = {
                index["empty"]: site.state_labels["empty"],
                index[label]: site.state_labels["full"],
            }
            blocks[:] = [
                Block(a, own[state], b, matrix) for a, state, b, matrix in blocks if state in own
            ]
