"""Single views in their own map, in other places' maps, and in maps that are cut down.

`--buildings` takes triples of a name, a map in the world's frame and a recording of single views.
"""

import argparse
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.common import NOT_WRONG, heading, percent, row, within
from benchmarks.data import EVEN, ODD, PLACEMENTS, Sequence
from benchmarks.simulated import random_stand, surveyed
from ndt_loc import NdtMap, OneShotLocalizer
from ndt_loc.evaluation.offline import at_poses
from ndt_loc.geometry.transforms import planar_pose, pose_from_text, transform_points
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.views import ViewParameters, fine_view
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive

OWN, FOREIGN, CUT = "own map", "another place's map", "cut-down maps"
_LEAST_CELLS = 200
_OUTSIDE = 0.5  # share of a view that the cut leaves out


class Place(NamedTuple):
    name: str
    ndt: NdtMap
    views: list[NdtMap]
    truths: list[Array]
    mount: Array | None  # of a level base


class Trial(NamedTuple):
    kind: str
    place: Place  # whose views are queried
    ndt: NdtMap


def real_places(data: Path) -> Iterator[Place]:
    cabinet = {"cabinet odd in even": (("cabinet", ODD), ("cabinet", EVEN))}
    for name, (queried, mapped) in {**PLACEMENTS, **cabinet}.items():
        sequence = Sequence(data, *queried)
        views = [fine_view(frame.data, ViewParameters()) for frame in sequence.frames]
        truths = list(map(sequence.pose, sequence.frames))
        yield Place(name.split()[0], Sequence(data, *mapped).map(), views, truths, None)


def simulated_rooms(rng: np.random.Generator) -> Iterator[Place]:
    """Two flats with the same walls and other furniture."""
    for name in ("flat 1", "flat 2"):
        seeds = rng.integers(100, 10**6, (2, 2)).tolist()
        stands = [random_stand(rng, *rng.integers(2, size=2)) for _ in range(150)]
        frames = Drive(scenes.building(seeds), stands).frames()
        views = [fine_view(frame.data, ViewParameters()) for frame in frames]
        yield Place(name, surveyed(seeds), views, [T @ MOUNT for T in stands], MOUNT)


def building(name: str, map_file: str, recording: str) -> Place:
    folder = Path(recording)
    truth = read_trajectory(folder / "groundtruth.txt")
    posed = list(at_poses(TumFolder(folder).frames(), truth, "poses"))
    posed = posed[:: max(len(posed) // 150, 1)]
    views = [fine_view(frame.data, ViewParameters()) for frame, _ in posed]
    mount = pose_from_text((folder / "mount.txt").read_text())
    return Place(name, NdtMap.load(map_file), views, [T for _, T in posed], mount)


def cut_down(ndt: NdtMap, rng: np.random.Generator, keep_free_space: bool) -> NdtMap:
    """To an upright box, from a corner's size to a room's."""
    means = ndt.cells.means
    axes, centre = np.sort(np.argsort(means.std(axis=0))[1:]), means[rng.integers(len(means))]
    half = np.minimum(rng.uniform(1.0, 3.5, 2), rng.uniform(0.8, 1.6) * means.std(axis=0)[axes])
    turn = planar_pose(0, 0, rng.choice([0.0, rng.uniform(0, np.pi)]))[:2, :2]

    def inside(points: Array) -> Array:
        return np.flatnonzero((np.abs((points - centre)[:, axes] @ turn) < half).all(axis=1))

    space = ndt.free_space
    if space and not keep_free_space:
        space = FreeSpace(space.voxel_size, space.centres()[inside(space.centres())])
    return NdtMap(ndt.cells.take(inside(means)), ndt.cell_size, None, space)


def trials(arguments: argparse.Namespace) -> Iterator[Trial]:
    rng = np.random.default_rng(arguments.seed)
    triples = np.reshape(arguments.buildings, (-1, 3))
    for group in arguments.only:
        if group == "real":
            places = list(real_places(arguments.data))
        else:
            places = [*simulated_rooms(rng), *(building(*triple) for triple in triples)]
        for place, other in itertools.product(places, repeat=2):
            if place is other:
                yield Trial(OWN, place, place.ndt)
            elif (
                place.name.split("_")[0] != other.name.split("_")[0]
            ):  # fr1_xyz and fr1_rpy are one desk
                yield Trial(FOREIGN, _thinned(place, arguments.views, rng), other.ndt)
        for place, number in itertools.product(places, range(arguments.cuts)):
            ndt = cut_down(place.ndt, rng, keep_free_space=number % 2 == 1)
            if len(ndt.surfaces.means) >= _LEAST_CELLS:
                yield Trial(CUT, _thinned(place, arguments.views, rng), ndt)
        for place in (place for place in places if place.name == "hololens_room"):
            for first in range(0, 372, 93):  # as a map is left when the mapping stops early
                part = Sequence(arguments.data, place.name, slice(first, first + 93, 2))
                yield Trial(CUT, place, part.map())


def _thinned(place: Place, limit: int, rng: np.random.Generator) -> Place:
    rows = rng.permutation(len(place.views))[:limit]
    return place._replace(
        views=[place.views[i] for i in rows], truths=[place.truths[i] for i in rows]
    )


def parse(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds rgbd/")
    parser.add_argument("--buildings", nargs="+", default=[], metavar="NAME MAP RECORDING")
    parser.add_argument(
        "--only", nargs="+", choices=("real", "simulated"), default=("real", "simulated")
    )
    parser.add_argument("--cuts", type=int, default=16, help="of each place")
    parser.add_argument("--views", type=int, default=100, help="in each map but a place's own")
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


def _is_outside(view: NdtMap, truth: Array, ndt: NdtMap) -> bool:
    points = transform_points(truth, view.cells.means[::20].copy())
    return len(points) == 0 or bool(
        np.mean(cKDTree(ndt.cells.means).query(points)[0] > 2 * ndt.cell_size) > _OUTSIDE
    )


def main(arguments: argparse.Namespace) -> None:
    counts, stated = defaultdict[tuple[str, str], Counter[str]](Counter), []
    for kind, place, ndt in trials(arguments):
        localizer, count = OneShotLocalizer(ndt), counts[kind, place.name]
        for view, truth in zip(place.views, place.truths, strict=True):
            fix = localizer.localize(view, T_base_sensor=place.mount)
            limits = NOT_WRONG if place.mount is None else (0.5, 15.0)
            right = kind != FOREIGN and within(fix.T_map_sensor, truth, limits)
            count.update(views=1, accepted=fix.success, wrong=fix.success and not right)
            count.update(outside=kind == FOREIGN or _is_outside(view, truth, ndt))
            stated.append((fix.confidence, right))
    heading("Views of", "In", "Views", "Mostly outside the map", "Accepted", "Wrong")
    for (kind, name), count in sorted(counts.items()):
        row(name, kind, *(count[key] for key in ("views", "outside", "accepted", "wrong")))
    confidences, rights = np.array(stated).T
    heading("Stated confidence", "Views", "Right")
    for low, high in itertools.pairwise((0, 0.1, 0.5, 0.9, 0.99, 1.0)):
        chosen = rights[(confidences > low) & (confidences <= high)]
        row(f"{low} to {high}", len(chosen), f"{int(chosen.sum())} ({percent(chosen)})")


if __name__ == "__main__":
    main(parse(__doc__))
