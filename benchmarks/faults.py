"""Tracking by random simulated robots, each with a random fault, in buildings mapped at true poses.

A pose is wrong if it is given and off by over 0.5 m or 15°. It is excused until a second of views
could have shown the fault.
"""

import argparse
import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.common import heading, row
from benchmarks.simulated import surveyed
from ndt_loc.geometry.transforms import change_between, pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.precompile import load_all
from ndt_loc.simulation import scenes
from ndt_loc.simulation.faults import KINDS, Fault
from ndt_loc.simulation.simulator import Drive, Robot, follow

WRONG = 0.5, math.radians(15)
INSIDE_95, FIVE_SIGMAS = 5.99, 25.0  # squared Mahalanobis distances in the plane
_BUILDINGS = [[[1, 2, 3], [4, 5, 6]], [[11, 12], [13, 14], [15, 11]]]


class Outcome(NamedTuple):
    kind: str
    frames: int  # from the first pose on
    errors: Array  # of each pose given: metres, radians, squared Mahalanobis distance, excused
    said: Counter[str]  # reasons and warnings

    @property
    def wrong(self) -> int:
        return int(((self.errors[:, :2] > WRONG).any(axis=1) & (self.errors[:, 3] == 0)).sum())


@cache
def _prepared(building: int) -> PreparedMap:
    return PreparedMap(surveyed(_BUILDINGS[building]))


def wandering(rng: np.random.Generator, shape: tuple[int, int], rooms: int) -> list[scenes.Point]:
    """From room to room through the doors, with a detour in each."""
    room, points = rng.integers(shape), []
    for _ in range(rooms):
        middle = (room[::-1] + 0.5) * scenes.ROOM_SIZE
        ways = [
            way
            for way in (*np.eye(2, dtype=int), *-np.eye(2, dtype=int))
            if ((room + way >= 0) & (room + way < shape)).all()
        ]
        way = ways[rng.integers(len(ways))]
        points += [
            middle + rng.uniform(-0.9, 0.9, 2),
            middle + 1.0 * way[::-1],
            middle + 4.0 * way[::-1],
        ]
        room = room + way
    return [(float(x), float(y)) for x, y in points]


def random_drive(seed: int, frames: int, kind: str | None = None) -> Drive:
    """Every fourth robot is skid-steered."""
    rng, seeds = np.random.default_rng([seed, 21]), _BUILDINGS[seed % 2]
    robot, rate = Robot.random(seed), float(rng.choice([5, 8, 15]))
    if rng.random() < 0.25:
        robot = replace(robot, turn_bias=rng.uniform(1.1, 1.35), skid=rng.uniform(0.05, 0.12))
    speed, turn_rate = rng.uniform((0.3, 0.5), (0.8, 1.1))
    route = wandering(rng, (len(seeds), len(seeds[0])), frames // 20 + 2)
    start = rng.uniform(0.3, 0.5) * frames / rate
    fault = Fault.random(list(KINDS)[seed % len(KINDS)] if kind is None else kind, rng, start)
    poses = fault.route(follow(route, speed / rate, turn_rate / rate), rate)[:frames]
    return Drive(scenes.building(seeds), poses, seed, 200, rate, robot=robot, fault=fault)


def excused_until(drive: Drive) -> float:
    """A knock to the side shows only once the robot drives, and a carry once it is set down."""
    fault = drive.fault
    if fault.kind != "knock":
        return fault.start + 1.0
    first = math.ceil(fault.start * drive.rate)
    pairs = zip(drive.poses[first:], drive.poses[first + 1 :], strict=False)
    driven = np.cumsum([pose_distance(before, after)[0] > 0 for before, after in pairs])
    return (first + 1 + int(np.searchsorted(driven, drive.rate))) / drive.rate


def tracked(drive: Drive) -> Outcome:
    said, errors, frames, excuse = Counter[str](), [], 0, excused_until(drive)
    parameters = TrackerParameters(robot_model_type="differential")
    tracker = Tracker(_prepared(drive.seed % 2), parameters, lambda text: said.update([text]))
    front_end = FrontEnd(warn=lambda _: None)
    for index, (frame, truth) in enumerate(zip(drive.frames(), drive.poses, strict=True)):
        estimate = tracker.observe(front_end.process(frame).observation)
        tracker.look_for_rivals()
        said[estimate.reason] += 1
        if estimate.usable and estimate.T_map_base is not None:
            miss = change_between(estimate.T_map_base, truth)
            squared = miss[:2] @ np.linalg.solve(estimate.covariance[:2, :2], miss[:2])
            is_excused = drive.fault.start <= index / drive.rate < excuse
            errors.append((np.linalg.norm(miss[:3]), np.linalg.norm(miss[3:]), squared, is_excused))
        frames += bool(errors)
    return Outcome(drive.fault.kind, frames, np.array(errors, float).reshape(-1, 4), said)


def _run(seed_and_frames: tuple[int, int]) -> Outcome:
    return tracked(random_drive(*seed_and_frames))


def report(label: str, outcomes: list[Outcome]) -> None:
    metres, _, squared, _ = np.concatenate([outcome.errors for outcome in outcomes]).T
    row(
        label,
        len(outcomes),
        len(metres),
        100 * len(metres) / sum(outcome.frames for outcome in outcomes),
        sum(outcome.wrong for outcome in outcomes),
        100 * float(np.sqrt(np.mean(metres**2))),
        100 * float(np.mean(squared < INSIDE_95)),
        f"{100 * np.mean(squared > FIVE_SIGMAS):.2f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=208)
    parser.add_argument("--frames", type=int, default=520, help="of each")
    parser.add_argument("--seed", type=int, default=5000, help="of the first")
    arguments = parser.parse_args()
    load_all()
    seeds = range(arguments.seed, arguments.seed + arguments.robots)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_run, [(seed, arguments.frames) for seed in seeds]))
    shares = "Given (%)", "Wrong", "RMSE (cm)", "Inside the 95 % ellipse (%)", "Beyond 5 σ (%)"
    heading("Fault", "Robots", "Poses", *shares)
    for kind in sorted({outcome.kind for outcome in outcomes}):
        report(kind, [outcome for outcome in outcomes if outcome.kind == kind])
    report("all", outcomes)
