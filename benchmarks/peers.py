"""The other libraries, each on one thread, from raw points."""

import numpy as np
import small_gicp
from kiss_matcher import KISSMatcher

from ndt_loc.geometry.types import Array


def gicp(
    source: Array, target: Array, guess: Array, voxel: float = 0.05, gate: float = 0.2
) -> Array:
    return small_gicp.align(
        target,
        source,
        guess,
        "GICP",
        downsampling_resolution=voxel,
        max_correspondence_distance=gate,
        num_threads=1,
    ).T_target_source


def depth_gicp(source: Array, target: Array, guess: Array) -> Array:
    return gicp(source[::7], target[::7], guess)


def kiss_matcher_then_gicp(source: Array, target: Array) -> Array:
    solution = KISSMatcher(0.05).estimate(
        source[::7].astype(np.float32), target[::7].astype(np.float32)
    )
    guess = np.eye(4)
    if solution.valid:
        guess[:3, :3], guess[:3, 3] = solution.rotation, solution.translation
    return depth_gicp(source, target, guess)


def open3d_icp(
    source: Array, target: Array, guess: Array, voxel: float = 0.05, gate: float = 0.2
) -> Array:
    import open3d

    clouds = [_open3d_cloud(points, voxel) for points in (source, target)]
    pipeline = open3d.pipelines.registration
    method = pipeline.TransformationEstimationPointToPlane()
    return pipeline.registration_icp(*clouds, gate, guess, method).transformation


def open3d_fpfh(source: Array, target: Array, voxel: float = 0.05) -> Array:
    """FPFH with RANSAC, then ICP."""
    import open3d

    open3d.utility.random.seed(0)
    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    pipeline, search = (
        open3d.pipelines.registration,
        open3d.geometry.KDTreeSearchParamHybrid(5 * voxel, 100),
    )
    clouds = [_open3d_cloud(points, voxel) for points in (source, target)]
    features = [pipeline.compute_fpfh_feature(cloud, search) for cloud in clouds]
    checks = [
        pipeline.CorrespondenceCheckerBasedOnEdgeLength(0.9),
        pipeline.CorrespondenceCheckerBasedOnDistance(1.5 * voxel),
    ]
    guess = pipeline.registration_ransac_based_on_feature_matching(
        *clouds, *features, True, 1.5 * voxel, checkers=checks
    ).transformation
    method = pipeline.TransformationEstimationPointToPlane()
    return pipeline.registration_icp(*clouds, 2 * voxel, guess, method).transformation


def _open3d_cloud(points: Array, voxel: float) -> object:
    import open3d

    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points)).voxel_down_sample(
        voxel
    )
    cloud.estimate_normals(open3d.geometry.KDTreeSearchParamHybrid(2.5 * voxel, 30))
    cloud.orient_normals_towards_camera_location()
    return cloud


class ScanToMapGicp:
    """Tracks in a cloud of 4 cm voxels, predicted by odometry."""

    def __init__(self, map_points: Array) -> None:
        self._map, self._tree = small_gicp.preprocess_points(map_points, 0.04, num_threads=1)

    def align(self, points: Array, guess: Array) -> Array:
        scan, _ = small_gicp.preprocess_points(points[::7], 0.04, num_threads=1)
        return small_gicp.align(
            self._map, scan, self._tree, guess, max_correspondence_distance=0.1, num_threads=1
        ).T_target_source


class FrameToModelVgicp:
    """Odometry from depth alone: each frame against a voxel map of those before."""

    def __init__(self) -> None:
        self._model, self._pose = small_gicp.GaussianVoxelMap(0.1), np.eye(4)

    def add(self, points: Array) -> Array:
        scan, _ = small_gicp.preprocess_points(points[::7], 0.04, num_threads=1)
        if self._model.size():
            self._pose = small_gicp.align(
                self._model, scan, self._pose, num_threads=1
            ).T_target_source
        self._model.insert(scan, self._pose)
        return self._pose
