"""Timing, scoring and printing."""

import argparse
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ndt_loc.geometry.transforms import pose_distance
from ndt_loc.geometry.types import Array
from ndt_loc.precompile import load_all

Outcome = TypeVar("Outcome")
RIGHT, STRICT, NOT_WRONG = (0.15, 10.0), (0.05, 5.0), (0.3, 15.0)  # metres and degrees


def start(description: str | None, *sections: str, data: bool = True) -> argparse.Namespace:
    """Parse the arguments, load the kernels, and pin the process to one core."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the folder that holds rgbd/ and lidar/")
    if sections:
        parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    arguments = parser.parse_args()
    load_all()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return arguments


def timed(action: Callable[..., Outcome], *arguments: Any) -> tuple[Outcome, float]:
    """The outcome, and the milliseconds that it took."""
    began = time.perf_counter()
    outcome = action(*arguments)
    return outcome, 1000 * (time.perf_counter() - began)


def errors(T: Array, truth: Array) -> tuple[float, float]:
    """Metres and degrees."""
    metres, radians = pose_distance(np.array(T, order="C"), np.array(truth, order="C"))
    return metres, float(np.degrees(radians))


def within(T: Array, truth: Array, limits: tuple[float, float] = RIGHT) -> bool:
    return bool(np.less_equal(errors(T, truth), limits).all())


def percent(flags: Iterable[Any]) -> str:
    return f"{100 * np.mean(list(flags)):.0f} %"


def heading(*columns: str) -> None:
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    """Tables are printed as Markdown, ready for the docs."""
    texts = (
        f"{cell:.{0 if cell >= 100 else 1}f}" if isinstance(cell, float) else str(cell)
        for cell in cells
    )
    print("| " + " | ".join(texts) + " |", flush=True)
