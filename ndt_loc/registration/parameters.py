"""The parameters of `register`."""

from dataclasses import dataclass

from ndt_loc.ndt.views import NoiseParameters
from ndt_loc.parameters import parameter


@dataclass(frozen=True, kw_only=True)
class RegistrationParameters(NoiseParameters):
    paper: bool = parameter(False, "Follow the method's paper, in place of what measures best.")
    cell_size: float = parameter(
        0.0,
        "The finest cell; 0 derives it from the clouds' area, or from `paper_scale`.",
        "m",
        (0, 1e4),
    )
    cells: int = parameter(
        600, "How many cells a derived size aims at.", bounds=(50, 10**6), lidar=700
    )
    paper_scale: float = parameter(
        0.2,
        "Multiplies the lengths of the papers that were written for lasers.",
        bounds=(1e-4, 1e3),
        lidar=1.0,
    )
    search_radius: float = parameter(
        0.7,
        "d2d, p2d, indt: how far the guess may misplace a surface.",
        "m",
        (1e-4, 1e4),
        lidar=5.0,
    )
    max_iterations: int = parameter(20, "Newton steps at each level.", bounds=(1, 10_000))
    far_range: float = parameter(
        0.0, "indt: where near points end; 0 for the median range.", "m", (0, 1e4)
    )
    entropy_threshold: float = parameter(
        0.6, "iron with `paper`: least entropy of a keypoint; 0 takes every cell.", bounds=(0, 1)
    )
    keypoint_type: str = parameter(
        "points",
        "oriented: whose covariance gives keypoints and frames.",
        choices=("points", "normals"),
    )
    saliency: str = parameter(
        "smallest",
        "oriented: the eigenvalue or ratio that keypoints maximize.",
        choices=("smallest", "middle", "largest", "smallest/middle", "middle/largest"),
    )
    sign_rule: str = parameter(
        "auto",
        "oriented: how axes get a sign. auto is sensor where that is known, else mean.",
        choices=("auto", "sensor", "mean", "support"),
    )
    seed: int = parameter(0, "Seed of all random draws.", bounds=(0, 2**31 - 1))
