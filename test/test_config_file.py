"""--config with sections for several nodes."""

from argparse import Namespace

import pytest

from ndt_loc import InputError
from ndt_loc.cli.settings import read_settings
from ndt_loc.localization.parameters import PlaceParameters, TrackerParameters
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.registration.parameters import RegistrationParameters

OURS = """
/**/iron_mcl:
  ros__parameters: {range_noise: 0.003, seed: 7, initial_pose: {x: 1.0}, initial_pose.y: 2.0}
robot:
  ndt_mapper:
    ros__parameters: {cell_size: 0.2, range_noise: 0.004, map_file: a.ndt, use_sim_time: true}
registration_server:
  ros__parameters: {cell_size: 0.5, preset: lidar}
/**:
  ros__parameters: {max_range: 4.0, seed: 3}
"""
NAV2 = """
amcl:
  ros__parameters: {alpha1: 0.9, robot_model_type: "nav2_amcl::OmniMotionModel", z_hit: 0.5}
local_costmap:
  local_costmap:
    ros__parameters: {max_range: 9.0, plugins: [voxel_layer], voxel_layer: {enabled: True}}
"""


@pytest.fixture
def settings(tmp_path):
    def read(text, *groups):
        (tmp_path / "a.yaml").write_text(text)
        return read_settings(Namespace(config=tmp_path / "a.yaml", set=[], preset=None), *groups)

    return read


@pytest.mark.parametrize("text", [OURS, NAV2 + OURS, OURS + NAV2])
def test_each_command_takes_its_own(settings, text):
    views = {"cell_size": 0.2, "range_noise": 0.004, "max_range": 4.0}
    assert (
        settings(text, ViewParameters) == settings(text, ViewParameters, PlaceParameters) == views
    )
    tracking = settings(text, ViewParameters, TrackerParameters)
    assert tracking == {**views, "range_noise": 0.003, "seed": 7}
    assert settings(text, RegistrationParameters) == {
        "cell_size": 0.5,
        "preset": "lidar",
        "seed": 3,
    }


@pytest.mark.parametrize(
    "text", ["cell_size: 0.2\nmap_file: a.ndt", "my_mapper: {ros__parameters: {cell_size: 0.2}}"]
)
def test_a_flat_file_and_a_renamed_node(settings, text):
    assert settings(text, ViewParameters) == {"cell_size": 0.2}


def test_a_file_for_others_is_said_to_be_unused(settings, caplog):
    assert settings(NAV2, ViewParameters, TrackerParameters) == {}
    assert "no section for ndt_mapper or iron_mcl" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NAV2 + "ndt_mapper: {ros__parameters: {cel_size: 1}}", "did you mean cell_size"),
        (NAV2 + "cel_size: 1", "did you mean cell_size"),
        ("ndt_mapper: {ros_parameters: {cell_size: 1}}", "did you mean ros__parameters"),
        ("/a/ndt_mapper: {cell_size: 1}\n/b/ndt_mapper: {cell_size: 2}", "several sections"),
        ("a: &a {b: *a}", "nested too deeply"),
    ],
)
def test_mistakes_are_named(settings, text, cause):
    with pytest.raises(InputError, match=cause):
        settings(text, ViewParameters)
