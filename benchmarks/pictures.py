"""Draws the pictures of docs/how-it-works.md, from the simulated flat."""

from pathlib import Path

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from ndt_loc import NdtMap
from ndt_loc.alignment.field import field_of
from ndt_loc.alignment.probe import probe_of
from ndt_loc.evaluation.metrics import compare
from ndt_loc.evaluation.offline import map_at_poses, map_by_itself
from ndt_loc.evaluation.plots import draw_path, draw_plan, save_figure
from ndt_loc.geometry.transforms import planar_pose, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.io.trajectory import Trajectory
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive, follow
from ndt_loc.trust.likelihood import log_likelihoods, outcomes

DOCS = Path(__file__).parents[1] / "docs"
_OUTCOMES = {
    "exact": "tab:green",
    "close": "yellowgreen",
    "askew": "gold",
    "intruding": "tab:orange",
    "seen through": "tab:red",
    "unmapped": "tab:blue",
}


def view_figure(frame: Frame, view: NdtMap) -> Figure:
    assert isinstance(frame.data, DepthImage)
    figure = Figure(figsize=(10, 4), layout="constrained")
    image, plan = figure.subplots(1, 2)
    metres = np.where(frame.data.pixels > 0, frame.data.pixels * frame.data.unit, np.nan)
    figure.colorbar(image.imshow(metres), label="depth (m)", shrink=0.8)
    image.set(title="A depth image", xticks=[], yticks=[])
    cells = view.transform(frame.T_base_sensor)
    order = np.argsort(cells.means[:, 2])
    variances, axes = np.linalg.eigh(cells.covariances[order, :2, :2])
    angles = np.degrees(np.arctan2(axes[:, 1, 0], axes[:, 0, 0]))
    widths, heights = 3 * np.sqrt(variances.T)
    ellipses = EllipseCollection(
        widths, heights, angles, units="xy", offsets=cells.means[order, :2],
        offset_transform=plan.transData, array=cells.means[order, 2], cmap="plasma",
    )  # fmt: skip
    figure.colorbar(plan.add_collection(ellipses), label="height (m)", shrink=0.8)
    plan.plot(0, 0, "k>")
    plan.autoscale_view()
    plan.set(title=f"Its {len(cells)} cells, from above", aspect="equal", xlabel="x (m)")
    return figure


def mapping_figure(drive: Drive) -> Figure:
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    mapped, truth = map_by_itself(drive.frames(), {}), drive.groundtruth()
    wheels = Trajectory(truth.stamps, np.array(drive.odometry) @ MOUNT)
    maps = {"At the wheels' poses": (map_at_poses(drive.frames(), wheels, {})[0], wheels)}
    maps["At the graph's poses"] = mapped.ndt, mapped.trajectory
    for axes, (title, (ndt, path)) in zip(figure.subplots(1, 2), maps.items(), strict=True):
        draw_plan(axes, ndt)
        draw_path(axes, path.poses, "path", color="tab:red")
        axes.set_title(
            f"{title}: {100 * compare(path, truth).aligned().position_rmse():.1f} cm off"
        )
    return figure


def likelihood_figure(ndt: NdtMap, view: NdtMap, truth: Array) -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    noise, field = ViewParameters().range_noise, field_of(ndt)
    probe = probe_of(view, noise).completed(view, noise)
    poses = {"The right pose": truth, "60 cm and 10° off": truth @ planar_pose(0.6, 0.0, 0.175)}
    for axes, (title, T) in zip(figure.subplots(1, 2), poses.items(), strict=True):
        draw_plan(axes, ndt)
        found, points = outcomes(probe, field, T)[0], transform_points(T, probe.means)
        for number, (name, colour) in enumerate(_OUTCOMES.items()):
            axes.plot(*points[found == number, :2].T, ".", color=colour, markersize=4, label=name)
        axes.plot(*T[:2, 3], "ko", label="robot")
        axes.set_title(f"{title}: {log_likelihoods(probe, field, T[None])[0]:+.0f} nats")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=7, markerscale=2
    )
    return figure


if __name__ == "__main__":
    tour = Drive(scenes.flat(), follow(scenes.FLAT_MAPPING_ROUTE), seed=1)
    errand = Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE), seed=2)
    frame = errand.frame(0)
    view = FrontEnd().process(frame).observation.view
    true_map = map_at_poses(tour.frames(), tour.groundtruth(), {})[0]
    save_figure(view_figure(frame, view), DOCS / "view.png")
    save_figure(mapping_figure(tour), DOCS / "graph.png")
    save_figure(
        likelihood_figure(true_map, view.transform(MOUNT), errand.poses[0]), DOCS / "likelihood.png"
    )
