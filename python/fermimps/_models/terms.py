"""The single-particle matrices of a quadratic TeNPy model."""

from __future__ import annotations

import cmath
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from tenpy.models.model import CouplingModel, Model
from tenpy.networks.site import FermionSite, GroupedSite, SpinHalfFermionSite

from .. import _tolerances as tol
from .._runtime.memory import reserve
from .term_lists import Term, model_terms
from .words import IDENTITY, Expander, Word

_QUADRATIC = re.compile(r"|Z|[+-]Z*[+-]")
_TWO_LADDERS = re.compile(r"Z?[+-][IZ]*[+-]Z?")


@dataclass(frozen=True)
class QuadraticModel:
    """H = Σ_ij h_ij c†_i c_j + ½ Σ_ij (D_ij c†_i c†_j + h.c.) + constant.

    Modes are in MPS order, spin up then down within a site. A cell is the MPS unit cell, which
    for a finite model is the whole system. All arrays are real if all terms are.

    Attributes
    ----------
    hopping : dict of int to ndarray
        ``{d: h[cell n, cell n + d]}`` for d = 0 and each d > 0 with a hopping or pairing term.
        The block for -d is the adjoint of that for d.
    pairing : dict of int to ndarray
        The blocks of D, with the same keys. The block for -d is minus the transpose of that for d.
    constant : float
        The energy of the empty state, per cell.
    """

    hopping: dict[int, np.ndarray]
    pairing: dict[int, np.ndarray]
    constant: float


def require_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a TeNPy model, not {type(model).__name__}. "
            "Pass an instance such as FermionModel(options)."
        )


def modes_per_site(model: Model) -> int:
    """Return 1 for a model on ``FermionSite`` and 2 for one on ``SpinHalfFermionSite``."""
    require_model(model)
    sites = model.lat.mps_sites()
    for modes, site_class in ((1, FermionSite), (2, SpinHalfFermionSite)):
        if all(isinstance(site, site_class) for site in sites):
            return modes
    if any(isinstance(site, GroupedSite) for site in sites):
        raise ValueError(
            "model has grouped sites. Pass the model before calling group_sites, and group the "
            "resulting state in the same way."
        )
    found = " and ".join(sorted({type(site).__name__ for site in sites}))
    raise ValueError(
        f"model has sites of type {found}. Use a model whose sites are all FermionSite or all "
        "SpinHalfFermionSite."
    )


def read_model(model: Model) -> QuadraticModel:
    """Read the Hamiltonian from the term lists of `model`; its ``H_MPO`` is not consulted.

    Raises
    ------
    TypeError
        If `model` is not a ``CouplingModel``.
    ValueError
        If it is not quadratic, not Hermitian, a segment, or on other than fermionic sites.
    """
    modes = modes_per_site(model)
    if not isinstance(model, CouplingModel):
        raise TypeError(
            f"model is a {type(model).__name__}, which keeps no lists of terms. Define it as a "
            "CouplingModel or CouplingMPOModel, or pass a correlation matrix to models.to_MPS."
        )
    if model.lat.bc_MPS not in ("finite", "infinite"):
        raise ValueError(
            f"model has bc_MPS={model.lat.bc_MPS!r}. Pass the finite or infinite model, and "
            "extract the segment from the resulting state."
        )
    hamiltonian = _WordSum(model, modes)
    hamiltonian.check_quadratic()
    hamiltonian.check_hermitian()
    return _matrices(hamiltonian.hermitian_part(), model.lat.N_sites * modes)


class _WordSum:
    """A model's Hamiltonian as a sum of words, which remember the terms they came from."""

    def __init__(self, model: CouplingModel, modes: int) -> None:
        self._strengths = model_terms(model)
        self._plus_hc = model.explicit_plus_hc
        self._coefficients: dict[Word, complex] = defaultdict(complex)
        self._largest_source: dict[Word, tuple[float, Term]] = {}
        expander = Expander(model.lat.mps_sites(), modes)
        for term, strength in self._strengths.items():
            if not cmath.isfinite(strength):
                raise ValueError(f"model has the term {self._describe(term)}. Make it finite.")
            words = expander.expand(term)
            if words is None:
                raise self._interaction_error(term)
            for word, coefficient in words:
                self._add(word, strength * coefficient, term)
                if self._plus_hc:
                    self._add(word.adjoint(), (strength * coefficient).conjugate(), term)
        # Potentials set no scale for other terms if they can help it: a huge one blocks a site.
        sizes = {word: size for word, (size, _) in self._largest_source.items() if word != IDENTITY}
        couplings = [size for word, size in sizes.items() if word.letters != "Z"]
        is_coupled = any(_TWO_LADDERS.fullmatch(word.letters) for word in sizes)
        self._coupling = max(couplings if is_coupled else sizes.values(), default=0.0)

    def check_quadratic(self) -> None:
        for word, coefficient in self._coefficients.items():
            if self._significant(word, coefficient) and not _QUADRATIC.fullmatch(word.letters):
                raise self._interaction_error(self._largest_source[word][1], word.letters)

    def check_hermitian(self) -> None:
        for word, coefficient in self._coefficients.items():
            mismatch = abs(coefficient - self._conjugate_of_adjoint(word))
            if mismatch > tol.TERM_HERMITICITY * self._scale(word):
                term = self._largest_source[word][1]
                raise ValueError(
                    f"model is not Hermitian: the term {self._describe(term)} is not matched by "
                    "its conjugate. Add it with plus_hc=True, or correct its strength."
                )

    def hermitian_part(self) -> dict[Word, complex]:
        """Return the coefficients, without rounding noise and as floats if all are real."""
        averages = {
            word: (coefficient + self._conjugate_of_adjoint(word)) / 2
            for word, coefficient in self._coefficients.items()
        }
        kept = {word: value for word, value in averages.items() if self._significant(word, value)}
        if any(self._significant(word, value.imag) for word, value in kept.items()):
            return kept
        return {word: value.real for word, value in kept.items()}

    def _add(self, word: Word, coefficient: complex, term: Term) -> None:
        self._coefficients[word] += coefficient
        if word not in self._largest_source or abs(coefficient) > self._largest_source[word][0]:
            self._largest_source[word] = (abs(coefficient), term)

    def _conjugate_of_adjoint(self, word: Word) -> complex:
        return self._coefficients.get(word.adjoint(), 0j).conjugate()

    def _scale(self, word: Word) -> float:
        sources = (self._largest_source.get(each, (0.0,))[0] for each in (word, word.adjoint()))
        return max(self._coupling, *sources)

    def _significant(self, word: Word, coefficient: complex) -> bool:
        return abs(coefficient) > tol.TERM_ROUNDING * self._scale(word)

    def _describe(self, term: Term) -> str:
        strength = self._strengths[term]
        shown = f"{strength if strength.imag else strength.real:g}"
        return f"{term} with strength {shown}" + (" plus h.c." if self._plus_hc else "")

    def _interaction_error(self, term: Term, letters: str = "") -> ValueError:
        lacks_string = _TWO_LADDERS.fullmatch(letters) and set(term.strings) - {"JW"}
        hint = " If it is meant as hopping or pairing, it needs a Jordan-Wigner string."
        return ValueError(
            f"model is not quadratic: the term {self._describe(term)} is an interaction."
            f"{hint if lacks_string else ''} Set it to zero, or pass the correlation matrix of a "
            "mean-field state to models.to_MPS."
        )


def _matrices(coefficients: dict[Word, complex], cell_size: int) -> QuadraticModel:
    """Collect a Hermitian sum of quadratic words; those that start with - are implied."""
    is_complex = any(isinstance(value, complex) for value in coefficients.values())
    distances = {(i + len(letters) - 1) // cell_size for i, letters in coefficients if letters}
    reserve(
        (16 if is_complex else 8) * (3 + 2 * len(distances)) * cell_size**2,
        f"the matrix of model, with {cell_size} modes and {len(distances)} distance(s),",
        "use fewer sites or shorter terms",
    )
    zeros = np.zeros((cell_size, cell_size), complex if is_complex else float)
    hopping, pairing = {0: zeros.copy()}, {0: zeros.copy()}
    constant = coefficients.get(IDENTITY, 0.0).real
    for (i, letters), value in coefficients.items():
        if letters == "Z":
            hopping[0][i, i] -= 2 * value.real
            constant += value.real
        elif letters.startswith("+"):
            distance, j = divmod(i + len(letters) - 1, cell_size)
            if distance not in hopping:
                hopping[distance], pairing[distance] = zeros.copy(), zeros.copy()
            (hopping if letters.endswith("-") else pairing)[distance][i, j] = value
    hopping[0] += np.triu(hopping[0], 1).conj().T
    pairing[0] = pairing[0] - pairing[0].T
    return QuadraticModel(dict(sorted(hopping.items())), dict(sorted(pairing.items())), constant)
