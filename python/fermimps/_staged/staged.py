"""The conversion in stages, one cut or site at a time, on the same search and kernel.

Each side of a cut has explicit orbitals here, at O(L^3) per cut, where a sweep has none.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import tenpy.linalg.np_conserved as npc

from .. import _core
from .._arguments import choice, integer
from .._fock import entries
from .._fock.bonds import Bond, search, sector_rules
from .._fock.chain import Leg
from .._fock.expand import EMPTY_OR_FULL, warn_if_split
from .._fock.truncation import StoppingCondition, TruncPar, resolution, to_stopping_condition
from .._gaussian import nambu
from .._gaussian.modes import Modes, adopted_modes, normal_modes
from .._gaussian.state import Cut
from .._gaussian.sweep import freezing_threshold
from .._gaussian.symmetry import NUMBER, Symmetry
from .._runtime.progress import conversion
from .._tenpy.assembly import leg_charge, to_array
from .._tenpy.gauge import left_or_right
from .._tenpy.sites import fermion_site

_Vectors = TypeVar("_Vectors", bound="SchmidtVectors")
_Data = TypeVar("_Data", bound="MPSTensorData")


def modes_at_cut(
    symmetry: Symmetry, matrix: np.ndarray, noise: float, x: Any, trunc_par: TruncPar
) -> tuple[Modes, Modes, int]:
    """All left and right modes. The first so many of each are entangled in pairs."""
    sites = len(matrix) // symmetry.width
    row = symmetry.width * integer("x", x, 0, sites)
    least = max(resolution(to_stopping_condition(trunc_par)), freezing_threshold(noise, 0.0))
    with conversion(False):
        right = normal_modes(
            symmetry, matrix[row:, row:], matrix[row:, :row], np.ones(sites - int(x), int)
        )
        count = min(int(np.sum(right.occupations > least**2)), int(x))
        vectors, occupations, signs = (part[..., :count] for part in right)
        partners, signs = (
            (vectors, -signs) if symmetry is NUMBER else (nambu.partner(vectors), signs)
        )
        images = matrix[:row, row:] @ partners / np.sqrt(occupations * (1 - occupations))
        return adopted_modes(symmetry, matrix[:row, :row], images, occupations, signs), right, count


class Side(NamedTuple):
    """The modes of one side as the kernel takes them: entangled ones first, in the order of `e`."""

    vectors: np.ndarray
    signs: np.ndarray


@dataclass(frozen=True, eq=False)
class SchmidtModes:
    e: np.ndarray
    vL: np.ndarray | None
    vR: np.ndarray | None
    nL: int
    nR: int
    _cut: Cut = field(repr=False)
    _total_charge: int = field(repr=False)

    _symmetry: ClassVar[Symmetry]

    @property
    def n_entangled(self) -> int:
        """The number of entangled modes."""
        return len(self.e)

    @property
    def vL_entangled(self) -> np.ndarray | None:
        """The entangled columns of `vL`."""
        return self.mode_vectors("L", entangled=True)

    @property
    def vR_entangled(self) -> np.ndarray | None:
        """The entangled columns of `vR`."""
        return self.mode_vectors("R", entangled=True)

    def mode_vectors(self, which: str, entangled: bool = False) -> np.ndarray | None:
        """`vL` or `vR`, for `which` ``"L"`` or ``"R"``, or only their entangled columns."""
        vectors = self.vL if is_left(which) else self.vR
        if vectors is None or not entangled:
            return vectors
        return vectors[:, self._entangled_columns(is_left(which))]

    @property
    def e_ratio(self) -> np.ndarray:
        """``log((1 - e) / e)``, the single-particle entanglement energies."""
        return 2 * self._cut.costs * self._cut.charges[:, 0]

    def schmidt_values(self, sets: np.ndarray) -> np.ndarray:
        """For rows of booleans that mark the entangled modes occupied on the left."""
        return np.exp(self._cut.log_leading - self._excited(sets) @ self._cut.costs)

    def embed_subsets(self, sets: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The `left_sets` and `right_sets` of the vectors that `schmidt_values` takes as `sets`."""
        excited = self._excited(sets)
        return (
            None if self.vL is None else self._sets(True, excited),
            None if self.vR is None else self._sets(False, excited),
        )

    def _excited(self, sets: np.ndarray) -> np.ndarray:
        if np.shape(sets)[-1:] != (self.n_entangled,):
            raise ValueError(
                f"sets has shape {np.shape(sets)}, but needs a column for each of the "
                f"{self.n_entangled} entangled modes"
            )
        return np.asarray(sets, bool) ^ (self._cut.charges[:, 0] < 0)

    def size(self, which: str = "T") -> int:
        """The number of sites on the left (``"L"``), the right (``"R"``), or in total."""
        return {"L": self.nL, "R": self.nR, "T": self.nL + self.nR}[letters(which, "L", "R", "T")]

    def _entangled_columns(self, left: bool) -> np.ndarray:
        raise NotImplementedError

    def _side(self, left: bool, vectors: np.ndarray) -> Side:
        raise NotImplementedError

    def _sets(self, left: bool, excitations: np.ndarray) -> np.ndarray:
        raise NotImplementedError


def letters(which: str, *options: str) -> str:
    """One of the `options`, which may come in lower case or as a word."""
    if isinstance(which, str):
        which = {"LEFT": "L", "RIGHT": "R", "TOTAL": "T"}.get(which.upper(), which.upper())
    choice("which", which, options)
    return which


def is_left(which: str) -> bool:
    return letters(which, "L", "R") == "L"


def sides(
    which: str, vL: np.ndarray, vR: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray | None]:
    which = letters(which, "L", "R", "LR", "RL")
    return vL if "L" in which else None, vR if "R" in which else None


def _bond(modes: SchmidtModes, condition: StoppingCondition, frozen_signs: np.ndarray) -> Bond:
    """The kept states, over the entangled modes followed by frozen ones with these charges."""
    cut = modes._cut._replace(
        costs=np.r_[modes._cut.costs, np.full(len(frozen_signs), np.inf)],
        charges=np.vstack((modes._cut.charges, frozen_signs[:, None])),
    )
    moduli = [modes._symmetry.modulus]
    return search([cut], moduli, condition, [sector_rules(cut, moduli, condition)], False)[0]


@dataclass(frozen=True, eq=False)
class SchmidtVectors:
    modes: Any
    left_sets: np.ndarray | None
    right_sets: np.ndarray | None
    schmidt_values: np.ndarray
    _sectors: dict[int, slice] = field(repr=False)
    _condition: StoppingCondition = field(repr=False)

    _modes_class: ClassVar[type[SchmidtModes]]

    @classmethod
    def from_schmidt_modes(cls: type[_Vectors], modes: Any, trunc_par: TruncPar) -> _Vectors:
        """Choose the leading Schmidt vectors that the `modes` make up."""
        _require("modes", modes, cls._modes_class)
        condition = to_stopping_condition(trunc_par)
        bond = _bond(modes, condition, np.zeros(0, int))
        if not len(bond.values):
            raise ValueError("sectors in trunc_par leaves no Schmidt state; allow other charges")
        warn_if_split([bond], condition)
        excitations, ends = bond.states.excitations(), np.cumsum(bond.states.sizes).tolist()
        charges = bond.states.charges[:, 0].tolist()
        return cls(
            modes,
            None if modes.vL is None else modes._sets(True, excitations),
            None if modes.vR is None else modes._sets(False, excitations),
            bond.values,
            {q: slice(start, end) for q, start, end in zip(charges, [0, *ends], ends)},
            condition,
        )

    @property
    def n_schmidt(self) -> int:
        """The number of Schmidt vectors."""
        return len(self.schmidt_values)

    def sets(self, which: str) -> np.ndarray | None:
        """`left_sets` or `right_sets`, for `which` ``"L"`` or ``"R"``."""
        return self.left_sets if is_left(which) else self.right_sets

    def __getattr__(self, name: str) -> Any:
        # What describes the modes describes the vectors too: vL, nL, n_entangled and so on.
        if name.startswith("_") or name == "modes":
            raise AttributeError(name)
        return getattr(self.modes, name)


def _require(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__module__}.{kind.__name__}, not {type(value)}")


@dataclass(frozen=True, eq=False)
class MPSTensorData:
    mode: str
    physical_leg: bool
    _bra: SchmidtVectors = field(repr=False)
    _ket: SchmidtVectors = field(repr=False)

    _vectors_class: ClassVar[type[SchmidtVectors]]

    @classmethod
    def _from_vectors(cls: type[_Data], bra: Any, ket: Any, mode: str) -> _Data:
        mode = left_or_right(mode)
        which = mode[0].upper()
        for name, vectors in (("Schmidt_bra", bra), ("Schmidt_ket", ket)):
            _require(name, vectors, cls._vectors_class)
            if vectors.mode_vectors(which) is None:
                raise ValueError(f"{name} has no {mode} vectors; build it with which={which!r}")
        if ket.size(which) - bra.size(which) not in (0, 1):
            raise ValueError(
                f"Schmidt_ket must have as many sites on the {mode} as Schmidt_bra, or one more, "
                f"but they have {ket.size(which)} and {bra.size(which)}; check their order"
            )
        return cls(mode, ket.size(which) > bra.size(which), bra, ket)

    def to_npc_array(self) -> npc.Array:
        """The explicit tensor, with legs ``p`` (if there is a site), the bra's, and the ket's.

        The bra's leg is ``vL`` in left mode and ``vR`` in right mode.
        """
        left, symmetry = self.mode == "left", self._bra.modes._symmetry
        bra, ket = (
            each.modes._side(left, each.mode_vectors("L" if left else "R"))
            for each in (self._bra, self._ket)
        )
        # An excitation on the right takes from the charge on the left.
        direction, sites = 1 if left else -1, int(self.physical_leg)
        bonds = [
            _bond(each.modes, each._condition, direction * side.signs[each.n_entangled :])
            for each, side in ((self._ket, ket), (self._bra, bra))
        ]
        total = 0 if left else self._ket.modes._total_charge - self._bra.modes._total_charge
        patterns = EMPTY_OR_FULL if sites else ((),)
        tensor = _core.Tensor(
            bonds[0].states,
            bonds[1].states,
            np.full((sites, 1), -direction, np.int64),
            patterns,
            [total],
        )
        with conversion(False):
            basis = symmetry.basis(self._with_site(bra.vectors))
            u, v = symmetry.bogoliubov(
                basis.conj().T @ ket.vectors, np.r_[[1] * sites, bra.signs], ket.signs
            )
            (blocks,) = entries.compute([tensor], lambda _: (u, v, None), u.dtype)

        ket_leg, bra_leg = (Leg(b.states.charges, b.states.sizes, b.values) for b in bonds)
        if left:
            # The kernel puts the site's operator first, and here it comes last.
            for _, occupied, sector, matrix in blocks:
                matrix *= (-1) ** (occupied * int(bra_leg.charges[sector, 0]) % 2)
            blocks = [block.mirrored() for block in blocks]
        else:
            # Right vectors list their modes in reverse.
            rows, columns = (
                leg.split((-1) ** (bond.states.excitations().sum(axis=1) // 2))
                for leg, bond in zip((ket_leg, bra_leg), bonds)
            )
            for row, _, column, matrix in blocks:
                matrix *= np.outer(rows[row], columns[column])

        site = fermion_site(symmetry.modulus).leg
        first, second = (leg_charge(site.chinfo, leg) for leg in (bra_leg, ket_leg)[::direction])
        array = to_array(
            blocks, [first, site, second.conj()], site.chinfo.make_valid([total]), u.dtype
        )
        array = self._with_phase(array.transpose(["p", "vL", "vR"] if left else ["p", "vR", "vL"]))
        return array if sites else array.take_slice(0, "p")

    def _with_site(self, vectors: np.ndarray) -> np.ndarray:
        """The bra's modes on the ket's sites, after the mode of the extra site."""
        if not self.physical_leg:
            return vectors
        width, left = self._bra.modes._symmetry.width, self.mode == "left"
        vectors = np.pad(vectors, ((0, width) if left else (width, 0), (1, 0)))
        vectors[-width if left else 0, 0] = 1
        return vectors

    def _with_phase(self, array: npc.Array) -> npc.Array:
        """The kernel makes one entry positive, which will do where a vacuum has no phase."""
        return array
