"""What a user states of the robot's odometry. Names and meanings are AMCL's."""

from dataclasses import dataclass

from ndt_loc.parameters import Parameters, parameter

_MODELS = (
    "differential",
    "omnidirectional",
    "6dof",
    "nav2_amcl::DifferentialMotionModel",
    "nav2_amcl::OmniMotionModel",
)


@dataclass(frozen=True, kw_only=True)
class MotionParameters(Parameters):
    robot_model_type: str = parameter(
        "6dof",
        "Motion model. All but 6dof keep the base standing on the map's floor.",
        choices=_MODELS,
    )
    alpha1: float = parameter(0.2, "Rotation variance from rotation.", "rad²/rad²", (0, 100))
    alpha2: float = parameter(0.2, "Rotation variance from translation.", "rad²/m²", (0, 100))
    alpha3: float = parameter(0.2, "Translation variance from translation.", "m²/m²", (0, 100))
    alpha4: float = parameter(0.2, "Translation variance from rotation.", "m²/rad²", (0, 100))
    alpha5: float = parameter(0.2, "Sideways variance, omnidirectional only.", "m²/m²", (0, 100))
    max_speed: float = parameter(
        3.0, "Odometry faster than this is taken to have jumped.", "m/s", (0.01, 1000), lidar=50.0
    )

    @property
    def planar(self) -> bool:
        return self.robot_model_type != "6dof"
