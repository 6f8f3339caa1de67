"""Parton levels of a finite kagome cylinder against spin flux, with the infinite band edges."""

import argparse
from pathlib import Path

import numpy as np

import command_line
import figures
import kagome

SIZES = {
    "steps": (96, 16, "steps of the flux from 0 to 2 pi"),
    "cells": (100, 40, "six-site cells in the cylinder"),
}


def plot(theta: np.ndarray, levels: np.ndarray, edges: np.ndarray, path: Path) -> None:
    figure = figures.new(6.5, 4.5)
    axes = figure.subplots()
    flux, filled = theta / np.pi, levels.shape[1] // 2
    axes.plot(flux, levels, color="0.75", linewidth=0.6)
    axes.plot(flux, edges, color="black", label=["band edges, infinite cylinder", None])
    axes.plot(flux, levels[:, filled - 1], ".", color="C0", markersize=4, label="highest filled")
    axes.plot(flux, levels[:, filled], ".", color="C3", markersize=4, label="lowest empty")
    axes.set(
        title="(c) Levels of the up-spin partons",
        xlabel=r"spin flux $\theta/\pi$",
        ylabel="energy / hopping",
        xlim=(0, 2),
        ylim=(edges.min() - 0.1, edges.max() + 0.1),
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figures.save(figure, path)


def main() -> None:
    options = command_line.parse(argparse.ArgumentParser(description=__doc__), SIZES)
    theta = np.linspace(0, 2 * np.pi, options.steps + 1)
    hamiltonians = (kagome.kagome_spiral(options.cells, t) for t in theta)
    levels = np.array([np.linalg.eigvalsh(h) for h in hamiltonians])
    edges = np.array([kagome.band_edges(t) for t in theta])
    np.savez(options.output / "kagome_levels.npz", theta=theta, levels=levels, edges=edges)

    filled = kagome.FILLING * options.cells
    in_gap = ((edges[:, :1] < levels) & (levels < edges[:, 1:])).sum(axis=1)
    print("theta/pi  band gap  finite gap  levels in the band gap")
    for t, (top, bottom), row, count in zip(theta, edges, levels, in_gap):
        print(f"{t / np.pi:8.3f}{bottom - top:10.4f}{row[filled] - row[filled - 1]:12.4f}{count:4}")
    plot(theta, levels, edges, options.output / "kagome_levels.png")


if __name__ == "__main__":
    main()
