"""Hopping models with a given flux through each plaquette of a planar TeNPy lattice.

`unit_cell` reads the lattice's bonds, `planar` traces the faces that bonds enclose, and
`plaquettes` orders those of the unit cell. `gauge` solves for phases on the plane, `boundaries`
rolls it up, and `model` puts the result into a `hopping_model`.
"""
