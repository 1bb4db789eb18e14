"""ndt-loc places."""

import itertools
from argparse import Namespace
from dataclasses import asdict

import numpy as np

from ndt_loc.cli.inputs import open_recording, with_progress
from ndt_loc.cli.outputs import check_outputs
from ndt_loc.cli.settings import read_settings
from ndt_loc.evaluation.plots import save_figure, similarity_figure
from ndt_loc.localization.parameters import PlaceParameters
from ndt_loc.localization.places.database import SAME_PLACE, PlaceDatabase
from ndt_loc.localization.places.threshold import difference_threshold
from ndt_loc.ndt.views import ViewParameters, points_of
from ndt_loc.storage.file_kinds import Kind

_USUAL_PLACES = 1000


def run(arguments: Namespace) -> int:
    settings = read_settings(arguments, ViewParameters, PlaceParameters)
    inputs = [arguments.input, arguments.config]
    check_outputs([arguments.output], inputs, Kind.PICTURE)
    check_outputs([arguments.save], [*inputs, arguments.output], Kind.PLACES)
    p, views = PlaceParameters.pick(settings), ViewParameters.pick(settings)
    database = PlaceDatabase(settings.get("preset", "rgbd"), **asdict(p))
    recording = open_recording(arguments)
    every = arguments.every or len(recording) // _USUAL_PLACES + 1
    differences = np.full((len(recording) // every + 1,) * 2, np.nan, np.float32)
    for frame in itertools.islice(with_progress(recording, "comparing"), 0, None, every):
        points = points_of(frame.data, views)
        for match in database.query(points, skip_recent=p.min_loop_size):
            differences[len(database), match.index] = match.difference
        database.add(points)
    differences = differences[: len(database), : len(database)]
    compared = np.flatnonzero(np.isfinite(differences).any(axis=1))
    best = [(int(row), int(np.nanargmin(differences[row]))) for row in compared]
    smallest = np.array([differences[pair] for pair in best])
    threshold = SAME_PLACE if p.verified_candidates else difference_threshold(smallest)
    loops = [pair for pair in best if differences[pair] < threshold]
    print("# frame earlier_frame difference")
    for row, column in loops:
        print(f"{row * every} {column * every} {differences[row, column]:.4f}")
    print(f"# {len(loops)} loops among {len(database)} places, below {threshold:.4f}")
    if arguments.output:
        save_figure(similarity_figure(differences, loops, every), arguments.output)
    if arguments.save:
        database.save(arguments.save)
    return 0
