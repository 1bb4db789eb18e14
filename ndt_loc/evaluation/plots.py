"""Pictures of maps and trajectories. They need no display."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ndt_loc.errors import InputError
from ndt_loc.evaluation.metrics import Comparison
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.storage.atomic import write_atomically

_COLOURS = ("tab:blue", "tab:orange", "tab:green", "tab:purple")
_MOST_DOTS = 200_000
_SLANT = np.array([[0.866, -0.5, 0.0], [0.383, 0.663, 0.643], [-0.321, -0.557, 0.766]])
_LIGHT = np.array([0.3, 0.6, 0.74])
_BREAK = 1.0  # m between poses at which a line is lifted


def save_figure(figure: Figure, path: Path) -> None:
    image, kind = io.BytesIO(), path.suffix.lstrip(".").lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"cannot write {path}: name a .png, .pdf or .svg file")
    figure.savefig(image, format=kind, dpi=110)
    write_atomically(path, image.getvalue())


def draw_plan(axes: Axes, ndt: NdtMap) -> None:
    """From above, z up: level surfaces pale, so that walls and furniture stand out."""
    surfaces = ndt.surfaces
    level = np.abs(surfaces.normals[:, 2]) > 0.8
    for chosen, colour in ((level, "0.88"), (~level, "0.3")):
        x, y, _ = surfaces.means[chosen].T
        axes.plot(x, y, "s", color=colour, markersize=1.6, markeredgewidth=0, rasterized=True)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")


def _lifted_at_jumps(points: Array) -> Array:
    jumps = np.flatnonzero(np.linalg.norm(np.diff(points, axis=0), axis=1) > _BREAK) + 1
    return np.insert(points, jumps, np.nan, axis=0)


def draw_path(axes: Axes, poses: Array, label: str, **style: object) -> None:
    axes.plot(*_lifted_at_jumps(poses[:, :2, 3]).T, label=label, **style)  # type: ignore[arg-type]


def paths_figure(runs: Mapping[str, Comparison], title: str, ndt: NdtMap | None = None) -> Figure:
    """Each run's path beside the reference, and its position error over time."""
    figure = Figure(figsize=(12, 5.8), layout="constrained")
    plan, errors = figure.subplots(1, 2, width_ratios=(5, 3))
    if ndt is not None:
        draw_plan(plan, ndt)
    longest = max(runs.values(), key=lambda run: len(run.stamps))
    draw_path(plan, longest.reference, "reference", color="black", alpha=0.3, linewidth=5)
    plan.plot(*longest.reference[0, :2, 3], "ko", label="start")
    for (name, run), colour in zip(runs.items(), _COLOURS, strict=False):
        draw_path(plan, run.estimate, name, color=colour)
        label = f"{name}: {100 * run.position_rmse():.1f} cm RMSE"
        centimetres = np.maximum(100 * run.absolute_errors()[:, 0], 0.1)
        errors.semilogy(run.stamps - longest.stamps[0], centimetres, ".", color=colour, label=label)
    plan.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=title)
    errors.set(xlabel="time (s)", ylabel="position error (cm)")
    errors.grid(alpha=0.3)
    plan.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4)
    errors.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1))
    return figure


def map_figure(ndt: NdtMap, poses: Array | None, title: str) -> Figure:
    """From above, and at a slant with the far cells drawn first and lit by their normals."""
    figure = Figure(figsize=(13, 6), layout="constrained")
    plan, slant = figure.subplots(1, 2)
    draw_plan(plan, ndt)
    cells = ndt.surfaces.thinned(_MOST_DOTS)
    middle = cells.means.mean(axis=0)
    across, up, towards = ((cells.means - middle) @ _SLANT.T).T
    heights, order = cells.means[:, 2], np.argsort(towards)
    colours = colormaps["viridis"](
        0.15 + 0.8 * (heights - heights.min()) / max(np.ptp(heights), 1e-9)
    )
    colours[:, :3] *= 0.55 + 0.45 * np.abs(cells.normals @ _LIGHT)[:, None]
    size = max(450 * ndt.cell_size / max(np.ptp(across), ndt.cell_size), 1.0)
    slant.scatter(
        across[order], up[order], min(size, 15) ** 2, colours[order], linewidths=0, rasterized=True
    )
    slant.set(aspect="equal", xticks=[], yticks=[])
    if poses is not None:
        draw_path(plan, poses, "path", color="tab:red")
        slant.plot(
            *((_lifted_at_jumps(poses[:, :3, 3]) - middle) @ _SLANT[:2].T).T, color="tab:red"
        )
    figure.suptitle(f"{title}: {len(ndt)} cells of {ndt.cell_size:g} m")
    return figure


def similarity_figure(differences: Array, loops: list[tuple[int, int]], every: int) -> Figure:
    figure = Figure(figsize=(7, 6), layout="constrained")
    axes, end = figure.subplots(), (len(differences) - 0.5) * every
    known = differences[np.isfinite(differences)]
    low, high = np.percentile(known, (1, 90)) if len(known) else (0, 1)
    extent = -every / 2, end, end, -every / 2
    image = axes.imshow(np.fmin(differences, differences.T), vmin=low, vmax=high, extent=extent)
    axes.plot(*(every * np.reshape(loops, (-1, 2))).T[::-1], "r.", markersize=3, label="loop")
    axes.set(xlabel="frame", ylabel="frame", title="Difference between places")
    axes.legend(loc="upper left")
    figure.colorbar(image)
    return figure
