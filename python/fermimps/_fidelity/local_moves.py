"""Metropolis moves that change two sites of many independent chains at once."""

import numpy as np

from .._projection.charge_lattice import periods_of, reduced
from .exact_state import ExactState

# One factorisation serves so many moves per site, on two stretches of so many sites.
_MOVES_PER_SITE = 2
_STRETCH = 16


class LocalMoves:
    """They act on the projector's terms, by chain and site."""

    def __init__(self, state: ExactState) -> None:
        self._state = state
        self.changes = np.zeros(state.sites, int)
        """How many accepted moves have changed each site."""
        charges, count = state.term_charges, len(state.term_states)
        sums = reduced((charges[:, None] + charges).reshape(count**2, -1), periods_of(state.moduli))
        _, classes, sizes = np.unique(sums, axis=0, return_inverse=True, return_counts=True)
        # Pairs of terms with equal charges are listed together, and any may become any other.
        self._pairs = np.argsort(classes.ravel(), kind="stable")
        self._sizes, self._firsts = (
            sizes[classes.ravel()],
            (sizes.cumsum() - sizes)[classes.ravel()],
        )
        self._ranks = np.argsort(self._pairs) - self._firsts
        if jastrow := state.jastrow:
            self._values = jastrow.values[:, state.term_states]
            self._couplings = np.zeros((len(self._values), state.sites, state.sites), jastrow.dtype)
            for step in range(1, jastrow.reach + 1):
                starts, own = np.arange(state.sites - step), jastrow.couplings[:, :-step, step - 1]
                self._couplings[:, starts, starts + step] = self._couplings[
                    :, starts + step, starts
                ] = own

    def _modes(self, sites: np.ndarray) -> np.ndarray:
        """Of the sites along the last axis."""
        flavours = self._state.term_occupations.shape[1]
        return (flavours * sites[..., None] + np.arange(flavours)).reshape(*sites.shape[:-1], -1)

    def ratios(self, terms: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """`PartonAmplitudes.flip_ratios` on some sites."""
        return self._state.partons.flip_ratios(self._state.occupations(terms), self._modes(sites))

    def advance(self, terms: np.ndarray, random: np.random.Generator) -> None:
        """One round, in place."""
        sites = np.arange(length := terms.shape[1])
        if length > 2 * _STRETCH:
            sites = np.unique((random.integers(length, size=(2, 1)) + np.arange(_STRETCH)) % length)
        ratios = self.ratios(terms, sites)
        for _ in range(_MOVES_PER_SITE * len(sites) * (length > 1)):
            # Chains that tried the same pairs would move in step wherever all moves are accepted.
            steps = random.integers([0, 1], len(sites), (len(terms), 2))
            places = steps.cumsum(axis=1) % len(sites)
            self._move(terms, sites[places], ratios, self._modes(places), random)

    def _move(
        self,
        terms: np.ndarray,
        pairs: np.ndarray,
        ratios: np.ndarray,
        modes: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        """Each chain tries its own pair of sites, which has these `modes` among the `ratios`."""
        state, chains = self._state, np.arange(len(terms))[:, None]
        old = terms[chains, pairs]
        new = self._proposals(old, random.random(len(terms)))
        flips = state.occupations(old) != state.occupations(new)
        blocks = ratios[chains[:, None], modes[:, :, None], modes[:, None]]
        blocks = np.where(flips[:, :, None] & flips[:, None], blocks, np.eye(modes.shape[1]))
        logs = (state.term_logs[pairs, new] - state.term_logs[pairs, old]).sum(axis=1)
        logs = 2 * (logs + self._jastrow_change(terms, pairs, old, new)).real
        logs += np.linalg.slogdet(blocks)[1] + random.exponential(size=len(terms))
        (moving,) = ((old != new).any(axis=1) & (logs > 0)).nonzero()
        np.add.at(self.changes, pairs[moving], (old != new)[moving])
        terms[chains[moving], pairs[moving]] = new[moving]
        # Exchanging the flipped rows for their partners is a pivot step on K.
        own, units = ratios[moving], np.eye(ratios.shape[1])[modes[moving]]
        rows = ratios[chains[moving], modes[moving]] + units
        columns = (ratios[chains[moving], :, modes[moving]] - units) * flips[moving, :, None]
        own -= columns.swapaxes(1, 2) @ (np.linalg.inv(blocks[moving]) @ rows)
        ratios[moving] = own

    def _proposals(self, old: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Another pair of terms with the same charges, where there is one."""
        count = len(self._state.term_states)
        index = old @ [count, 1]
        ranks = self._ranks[index] + 1 + (draws * (self._sizes[index] - 1)).astype(int)
        proposed = self._pairs[self._firsts[index] + ranks % self._sizes[index]]
        return np.array(np.divmod(proposed, count)).T

    def _jastrow_change(
        self, terms: np.ndarray, pairs: np.ndarray, old: np.ndarray, new: np.ndarray
    ) -> np.ndarray | float:
        if not (jastrow := self._state.jastrow):
            return 0.0
        changes = self._values[:, new] - self._values[:, old]
        fields = (self._couplings[:, pairs] * self._values[:, terms[:, None]]).sum(axis=3)
        alone = (changes * (fields + jastrow.fields[:, pairs])).sum(axis=2)
        between = self._couplings[:, pairs[:, 0], pairs[:, 1]] * changes.prod(axis=2)
        return np.asarray((alone + between).sum(axis=0))
