"""TeNPy models: reading their terms, and putting states on their sites.

Reading goes from `term_lists` through `pauli_strings` and `pauli_sum` to the matrices of
`quadratic`. `gaussian_states` converts their ground state, or a given one, on `uniform_sites`.
`change_sites` moves any MPS to a model's sites, with the `bond_charges` that those conserve.

`projected` takes `parton_hamiltonians` through `parton_geometry` to a model's order and cell, and
applies the `site_projector`. For `finite_partons`, `lowest_partons` chooses the `parton_counts`,
which `parton_ground_state` and `zero_modes` fill. `hidden_charges` may change the `flavour_basis`.
"""
