"""The two feature methods as their papers describe them. Each gives one pose, or none."""

import numpy as np

from ndt_loc.features.iron import Features, Layout, describe
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap, build_map
from ndt_loc.registration.job import Job, Side
from ndt_loc.registration.matching import match_features
from ndt_loc.registration.ransac import ransac

_IRON_CELL = 0.5  # times `paper_scale`: the paper's 0.1 m for a Kinect
_IRON_ITERATIONS = 1000
_ORIENTED_ITERATIONS = 200_000
_MOST_POINTS = 100_000


def published_iron(job: Job) -> Array | None:
    """Keypoints by an entropy threshold, one-to-one matches, and RANSAC."""
    p = job.parameters
    size = p.cell_size or _IRON_CELL * p.paper_scale

    def keypoints(side: Side) -> Features:
        ndt = (
            side.given
            if isinstance(side.given, NdtMap)
            else build_map(side.points(_MOST_POINTS), size)
        )
        features = describe(
            ndt.coarsen(max(size, ndt.cell_size)).surfaces, Layout(5 * size, 3, 3), rooted=False
        )
        return features.take(np.flatnonzero(features.saliency >= p.entropy_threshold))

    matches = match_features(keypoints(job.source), keypoints(job.target), 1, mutual=True)
    job.report("matches", 0, 0.0, job.guess)
    return ransac(matches, size / 2, _IRON_ITERATIONS, job.rng(), local=False)


def oriented_features(job: Job) -> Array | None:
    from ndt_loc.features import oriented  # with scipy, which nothing else here waits for

    p, viewpoints = job.parameters, [ndt.viewpoint for ndt in job.maps]
    rule, known = p.sign_rule, all(viewpoint is not None for viewpoint in viewpoints)
    rule = rule if rule != "auto" else "sensor" if known else "mean"
    # A map's means are no denser than its cells, so the features grow to match.
    maps = [side.finest for side in (job.source, job.target) if isinstance(side.given, NdtMap)]
    scale = max([p.paper_scale, *(0.7 * size / oriented.SPACING for size in maps)])
    features: list[Features] = []
    for side, viewpoint in zip((job.source, job.target), viewpoints, strict=True):
        origin = np.zeros(3) if viewpoint is None else viewpoint
        cloud = oriented.orient_cloud(side.points(_MOST_POINTS), origin, scale)
        job.report("keypoints", len(features), 0.0, job.guess)
        if len(rows := oriented.detect_keypoints(cloud, p.keypoint_type, p.saliency)) == 0:
            return None
        job.report("descriptors", len(features), 0.0, job.guess)
        features.append(oriented.describe_oriented(cloud, rows, p.keypoint_type, rule))
    matches = match_features(features[0], features[1], 3, mutual=True)
    return ransac(
        matches,
        2 * scale * oriented.SUPPRESSION_RADIUS,
        _ORIENTED_ITERATIONS,
        job.rng(),
        local=True,
    )
