"""Pairwise registration beside KISS-Matcher, small_gicp and Open3D, from raw points."""

import itertools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import ndt_loc
from benchmarks import peers
from benchmarks.common import NOT_WRONG, STRICT, heading, percent, row, start, timed, within
from benchmarks.data import Pair, Sequence, laser_offsets, laser_pair, random_offset, random_turn
from ndt_loc.evaluation.plots import save_figure
from ndt_loc.geometry.transforms import moved
from ndt_loc.geometry.types import Array

Method = Callable[[Array, Array, Array], "Array | ndt_loc.RegistrationResult"]
SEQUENCES = ("fr1_rpy", "hololens_room")
_GUESSES = 3  # for each pair of depth views
LASER_LIMITS = (0.2, float(np.degrees(0.05)))


class Trial(NamedTuple):
    T: Array
    truth: Array
    marked: bool | None  # a peer gives no verdict
    milliseconds: float


def ours(method: str, preset: str = "rgbd", **parameters: object) -> Method:
    return lambda source, target, guess: ndt_loc.register(
        source, target, method, guess, preset, **parameters
    )


def compete(
    methods: dict[str, Method], cases: Iterable[tuple[Pair, Array]]
) -> dict[str, list[Trial]]:
    """The methods take turns on each case, so that a change of load hits them alike."""
    trials: dict[str, list[Trial]] = {name: [] for name in methods}
    for number, ((source, target, truth), guess) in enumerate(cases):
        for name, method in methods.items():
            if number == 0:
                method(source, target, guess)
            outcome, milliseconds = timed(method, source, target, guess)
            if isinstance(outcome, ndt_loc.RegistrationResult):
                trials[name].append(
                    Trial(outcome.T_target_source, truth, outcome.success, milliseconds)
                )
            else:
                trials[name].append(Trial(np.array(outcome), truth, None, milliseconds))
    return trials


def median_time(trials: list[Trial]) -> float:
    return float(np.median([trial.milliseconds for trial in trials]))


def report(
    label: str, results: dict[str, list[Trial]], limits: tuple[float, float] = (0.15, 10.0)
) -> None:
    """The first method is the one that speeds are compared with."""
    baseline = median_time(next(iter(results.values())))
    for name, trials in results.items():
        right = [trial for trial in trials if within(trial.T, trial.truth, limits)]
        marked = [trial for trial in trials if trial.marked]
        wrong = sum(not within(trial.T, trial.truth, NOT_WRONG) for trial in marked)
        verdicts = (
            ["", ""]
            if trials[0].marked is None or not right
            else [percent(t.marked for t in right), f"{wrong} of {len(marked)}"]
        )
        shares = (
            percent(within(t.T, t.truth, bounds) for t in trials) for bounds in (limits, STRICT)
        )
        times = median_time(trials), float(np.mean([trial.milliseconds for trial in trials]))
        row(label, name, *shares, *verdicts, *times, baseline / times[0])


def table() -> None:
    heading(
        "Data",
        "Method",
        "Right",
        "5 cm, 5°",
        "Right ones marked",
        "Marked, but wrong",
        "Median ms",
        "Mean ms",
        "Speed-up",
    )


def without_guess(data: Path, baselines: bool) -> dict[str, dict[str, list[Trial]]]:
    methods: dict[str, Method] = {
        "KISS-Matcher + GICP": lambda source, target, _: peers.kiss_matcher_then_gicp(
            source, target
        ),
        "iron": ours("iron"),
        "oriented": ours("oriented"),
    }
    if baselines:
        methods = {
            "Open3D FPFH + ICP": lambda source, target, _: peers.open3d_fpfh(source, target),
            "iron, paper": ours("iron", paper=True),
            "oriented, paper": ours("oriented", paper=True),
        }
    table()
    rng, results = np.random.default_rng(0), {}
    for low, name in itertools.product((False,) if baselines else (False, True), SEQUENCES):
        pairs = Sequence(data, name).listed_pairs(low)
        label = f"{name}, overlap {'0.1-0.3' if low else '≥ 0.3'}"
        results[label] = compete(
            methods, ((pair.with_source_moved(random_turn(rng)), np.eye(4)) for pair in pairs)
        )
        report(label, results[label])
    return results


def from_maps(data: Path) -> None:
    heading("Data", "Right", "ms from ready maps of 0.1 m")
    rng = np.random.default_rng(0)
    for name in SEQUENCES:
        outcomes = []
        for pair in Sequence(data, name).listed_pairs():
            *clouds, truth = pair.with_source_moved(random_turn(rng))
            maps = [ndt_loc.NdtMap.from_points(points, viewpoint=(0, 0, 0)) for points in clouds]
            result, milliseconds = timed(ndt_loc.register, *maps)
            outcomes.append((within(result.T_target_source, truth), milliseconds))
        row(name, percent(right for right, _ in outcomes), float(np.median(outcomes, axis=0)[1]))


def with_guess(data: Path, baselines: bool) -> None:
    table()
    rng = np.random.default_rng(0)
    methods: dict[str, Method] = {"small_gicp": peers.depth_gicp}
    if baselines:
        methods = {"Open3D ICP": peers.open3d_icp}
    methods |= {name: ours(name) for name in (("d2d",) if baselines else ("d2d", "p2d", "indt"))}
    for name in SEQUENCES:
        pairs = (pair for pair in Sequence(data, name).listed_pairs() for _ in range(_GUESSES))
        cases = ((pair, moved(pair.truth, random_offset(rng, 0.2, 10))) for pair in pairs)
        report(name, compete(methods, cases))
    methods = {
        "small_gicp": lambda source, target, guess: peers.gicp(source, target, guess, 0.25, 2.0),
        "d2d": ours("d2d", "lidar"),
    }
    for name in () if baselines else ("apartment", "velodyne"):
        pair = laser_pair(data, name)
        report(
            name, compete(methods, ((pair, guess) for guess in laser_offsets(pair))), LASER_LIMITS
        )


def plot(results: dict[str, dict[str, list[Trial]]], path: Path) -> None:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for (label, methods), marker in zip(results.items(), "os^D", strict=True):
        axes.plot([], [], marker, color="grey", label=label)
        for number, trials in enumerate(methods.values()):
            share = 100 * np.mean([within(trial.T, trial.truth) for trial in trials])
            axes.plot(median_time(trials), share, marker, color=f"C{number}")
    for number, name in enumerate(methods):
        axes.plot([], [], linewidth=6, color=f"C{number}", label=name)
    axes.set(xscale="log", xlabel="median time (ms)", ylabel="right (%)", ylim=(0, 105))
    axes.legend(loc="lower left")
    save_figure(figure, path)


if __name__ == "__main__":
    arguments = start(__doc__, "global", "maps", "local", "baselines")
    if "global" in arguments.only:
        plot(
            without_guess(arguments.data, False),
            Path(__file__).parents[1] / "docs" / "registration.png",
        )
    if "maps" in arguments.only:
        from_maps(arguments.data)
    if "local" in arguments.only:
        with_guess(arguments.data, False)
    if "baselines" in arguments.only:
        without_guess(arguments.data, True)
        with_guess(arguments.data, True)
