"""The parameters of IRON-MCL. Names and meanings are AMCL's wherever they apply."""

from dataclasses import dataclass

from ndt_loc.errors import InputError
from ndt_loc.motion.parameters import MotionParameters
from ndt_loc.ndt.views import NoiseParameters
from ndt_loc.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class SearchParameters(NoiseParameters):
    shortlist: int = parameter(
        80, "Most fragments of the map that a search tries.", bounds=(1, 10**5)
    )


@dataclass(frozen=True, kw_only=True)
class OneShotParameters(SearchParameters):
    paper: bool = parameter(False, "Choose the pose by the paper's inlier ratio, with α and β.")
    alpha: float = parameter(0.12, "With `paper`: the least inlier ratio.", bounds=(0, 1))
    beta: float = parameter(2.0, "With `paper`: its least lead over another pose.", bounds=(1, 100))


@dataclass(frozen=True, kw_only=True)
class PlaceParameters(Parameters):
    place_cell_size: float = parameter(
        0.1,
        "Least cell of a place; sparse scans get larger ones. Histograms use twice this.",
        "m",
        (0.005, 100),
        lidar=0.25,
    )
    place_radius: float = parameter(
        1.0, "Sensor positions this near are the same place.", "m", (0.001, 1e4), lidar=10.0
    )
    min_loop_size: int = parameter(
        30, "Fewest scans between two visits of a place.", bounds=(0, 10**7)
    )
    verified_candidates: int = parameter(
        6, "Best candidates that registration checks; 0 is the paper's method.", bounds=(0, 1000)
    )


@dataclass(frozen=True, kw_only=True)
class TrackerParameters(MotionParameters, SearchParameters):
    min_particles: int = parameter(100, "Without `refine`: fewest particles.", bounds=(20, 100_000))
    max_particles: int = parameter(2000, "Without `refine`: most particles.", bounds=(20, 100_000))
    pf_err: float = parameter(0.05, "KLD sampling: allowed divergence.", bounds=(1e-4, 1))
    pf_z: float = parameter(0.99, "KLD sampling: upper standard normal quantile.", bounds=(0, 10))
    update_min_d: float = parameter(0.02, "Travel that triggers an update.", "m", (0, 100))
    update_min_a: float = parameter(0.02, "Turn that triggers an update.", "rad", (0, 7))
    update_max_interval: float = parameter(
        1.0, "Time after which the pose is checked even at rest; 0 for never.", "s", (0, 3600)
    )
    max_hypotheses: int = parameter(
        300, "Most places that the filter weighs at once.", bounds=(1, 5000)
    )
    rho: float = parameter(
        20.0,
        "How eagerly particles converge: ρ of the paper's Eq. 5.",
        "1/m",
        (0.01, 1000),
        lidar=4.0,
    )
    refine: bool = parameter(
        True, "Align each particle with the map. False gives the pose by the paper's plain filter."
    )
    recovery: bool = parameter(True, "Search the whole map when the pose is unknown or doubtful.")
    seed: int = parameter(0, "Seed of all random draws.", bounds=(0, 2**31 - 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_particles > self.max_particles:
            raise InputError("parameter min_particles must not exceed max_particles")
