"""How many updates the tracker needs after it was displaced, or carried to another room."""

import numpy as np

from benchmarks.common import heading, row, start, within
from benchmarks.simulated import random_stand, surveyed, turning
from ndt_loc.geometry.transforms import translation
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive

SEEDS = [[1, 2], [3, 4]]
RUNS, BEFORE, ALLOWED = 20, 4, 10
MISHAPS = ("displaced by 1 m", "carried to another room")


def recover(prepared: PreparedMap, mishap: str, seed: int, model: str) -> tuple[float, int]:
    """Updates until the pose is within 10 cm, and how many wrong poses were given out till then."""
    rng = np.random.default_rng(seed)
    before = turning(random_stand(rng), BEFORE)
    if mishap == MISHAPS[0]:
        towards = np.array([2.5, 2.5, 0.0]) - before[-1][:3, 3]
        after = translation(1.001 * towards / np.linalg.norm(towards)) @ before[-1]
    else:
        after = random_stand(rng, *divmod(1 + seed % 3, 2))
    drive = Drive(scenes.building(SEEDS), before + turning(after, 2 * ALLOWED), seed)
    tracker = Tracker(prepared, TrackerParameters(robot_model_type=model, seed=seed))
    tracker.set_pose(before[0])
    front_end, wrong = FrontEnd(), 0
    for number, (frame, truth) in enumerate(zip(drive.frames(), drive.poses, strict=True)):
        estimate = tracker.observe(front_end.process(frame).observation)
        tracker.look_for_rivals()
        if number >= BEFORE and estimate.usable and estimate.T_map_base is not None:
            if within(estimate.T_map_base, truth, (0.1, 5.0)):
                return number - BEFORE + 1, wrong
            wrong += 1
    return np.inf, wrong


if __name__ == "__main__":
    start(__doc__, data=False)
    prepared = PreparedMap(surveyed(SEEDS))
    heading("Simulated", "Model", "Found within 10 updates", "Median", "Most", "Wrong poses given")
    for mishap in MISHAPS:
        for model in ("differential", "6dof"):
            updates, wrong = np.array([recover(prepared, mishap, s, model) for s in range(RUNS)]).T
            found = f"{(updates <= ALLOWED).sum()} of {RUNS}"
            row(mishap, model, found, np.median(updates), updates.max(), int(wrong.sum()))
