"""Whatever befalls a live mapping drive, neither it nor an earlier one is lost."""

import resource
import shutil
import signal
from pathlib import Path

import pytest

from benchmarks.simulated import turning
from ndt_loc import InputError, NdtMap
from ndt_loc.evaluation.offline import map_by_itself
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.mapping.stored.file import graph_of
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, follow

pytestmark = pytest.mark.live
OFTEN = {"autosave_period": 0.1}


@pytest.fixture(scope="module")
def frames():
    return list(Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 24), width=200).frames())


@pytest.fixture(scope="module")
def earlier(frames, tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "earlier.ndt"
    map_by_itself(frames[:12], {}).ndt.save(path)
    return path.read_bytes()


@pytest.fixture
def home(tmp_path):
    (tmp_path / "maps").mkdir()
    return tmp_path / "maps" / "home.ndt"


@pytest.fixture
def mapper(ros, home):
    return lambda **parameters: ros.host("ndt_mapper", map_file=str(home), **parameters)


def save(ros, name=""):
    from ndt_loc_interfaces.srv import SaveMap

    return ros.call(SaveMap, "save_map", name=name)


def load(ros, name):
    from ndt_loc_interfaces.srv import LoadMap

    return ros.call(LoadMap, "load_map", name=name)


def cells(path):
    return len(NdtMap.load(path))


@pytest.mark.parametrize("mapping", [True, False])
def test_a_damaged_map_file_fails_to_configure(mapper, home, earlier, mapping):
    for content, cause in [(earlier[:5000], "truncated"), (b"", "empty"), (b"a: 1", "not an ndt")]:
        home.write_bytes(content)
        with pytest.raises(InputError, match=f"could not start.*home.ndt.*{cause}"):
            mapper(mapping=mapping)
        assert home.read_bytes() == content


def test_a_full_disk_is_loud_and_saving_can_be_repeated(ros, home, frames):
    process = ros.start("ndt_mapper", map_file=str(home), **OFTEN)

    def leave_room(size):
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    leave_room(30_000)
    ros.feed(frames[:8])
    ros.until(lambda: ros.status("ndt_mapper", "level") == "ERROR")
    assert "File too large" in ros.status("ndt_mapper") and not save(ros, "other").success
    assert not ros.change("ndt_mapper", "DEACTIVATE") and not any(home.parent.iterdir())
    leave_room(resource.RLIM_INFINITY)
    assert save(ros, "other").success and cells(home.with_stem("other")) > 1000
    ros.until(lambda: home.exists() and ros.status("ndt_mapper", "level") != "ERROR")
    saved = home.read_bytes()
    leave_room(30_000)
    ros.feed(frames[8:10])
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 1 and home.read_bytes() == saved


def test_a_map_that_its_file_does_not_take_goes_elsewhere(ros, mapper, home, frames, tmp_path):
    home.symlink_to("/dev/full")
    mapper(map_folder=str(tmp_path / "spare"))
    ros.feed(frames[:6])
    answer, rescued = save(ros), tmp_path / "spare" / "home.rescued.ndt"
    assert not answer.success and "No space" in answer.message and str(rescued) in answer.message
    assert save(ros, "elsewhere").success and load(ros, "elsewhere").success
    assert cells(rescued) > 1000 and len(list(rescued.parent.iterdir())) == 2


def test_a_failed_copy_is_loud_until_the_map_is_saved(ros, mapper, home, frames):
    mapper(autosave_period=0.0)
    ros.feed(frames[:3])
    home.with_stem("stick").write_text("a file where a folder should be")
    assert "rescued" in save(ros, "stick.ndt/copy").message
    ros.until(lambda: ros.status("ndt_mapper", "level") == "ERROR")
    assert save(ros).success
    ros.until(lambda: ros.status("ndt_mapper", "level") != "ERROR")


def test_sighup_saves_and_autosaves_keep_the_version_before_the_run(ros, home, frames, earlier):
    home.write_bytes(earlier)
    process = ros.start("ndt_mapper", map_file=str(home), **OFTEN)
    for part in (frames[2:16], frames[16:20]):
        before = cells(home)
        ros.feed(part)
        ros.until(lambda before=before: cells(home) > before)
    ros.feed(frames[20:])
    process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 0 and f"saved {cells(home)} cells" in ros.log
    assert home.with_stem("home.previous").read_bytes() == earlier
    assert len(list(home.parent.iterdir())) == 2


def test_a_drive_that_only_its_last_keyframes_place(ros, mapper, home, frames, earlier):
    home.write_bytes(earlier)
    node = mapper()
    ros.feed(frames[10:11])
    assert node._drive.mapper.is_searching
    assert ros.change("ndt_mapper", "DEACTIVATE")
    assert home.read_bytes() != earlier == home.with_stem("home.previous").read_bytes()


def test_a_robot_that_is_never_found(ros, mapper, home, earlier, capfd):
    home.write_bytes(earlier)
    node = mapper(**OFTEN)
    elsewhere = Drive(scenes.building([[20]]), turning(planar_pose(2.5, 2.5, 0), 8), width=200)
    ros.feed(elsewhere.frames())
    assert "this drive is not in it" in save(ros).message
    ros.until(lambda: "looking for the robot" in ros.status("ndt_mapper"))
    assert ros.change("ndt_mapper", "DEACTIVATE") and "never found" in capfd.readouterr().err
    assert home.read_bytes() == earlier and cells(home.with_stem("home.unplaced")) > 1000
    assert "never found" in node.health.worst[1]
    assert len(list(home.parent.iterdir())) == 2


def test_loading_a_checkpoint_while_mapping(ros, mapper, home, frames):
    mapper(autosave_period=0.0)
    ros.feed(frames[:10])
    assert save(ros, "lunch").success
    lunch = home.with_stem("lunch").read_bytes()
    ros.feed(frames[10:18])
    home.with_stem("notes").write_text("my notes")
    assert "not an ndt_loc map" in save(ros, "notes").message and not load(ros, "notes").success
    assert "goes on in" in load(ros, "lunch").message
    assert cells(home) > 1.2 * cells(home.with_stem("lunch"))
    ros.feed(frames[4:14])
    assert save(ros).success and home.with_stem("lunch").read_bytes() != lunch
    assert "lunch.restored.ndt" in load(ros, "lunch.previous").message
    assert home.with_stem("lunch.previous").read_bytes() == lunch
    assert home.with_stem("notes").read_text() == "my notes"


@pytest.mark.parametrize("mapping", [True, False])
def test_a_loaded_map_stays_across_deactivation(ros, mapper, home, earlier, flat_map_file, mapping):
    from ndt_loc.nodes.common.conversions import map_of
    from ndt_loc.nodes.common.managed import LATCHED
    from ndt_loc_interfaces import msg

    shutil.copy(flat_map_file, home)
    (other := home.with_stem("other")).write_bytes(earlier)
    mapper(mapping=mapping)
    assert load(ros, "other").success and ros.change("ndt_mapper", "DEACTIVATE")
    maps = ros.collect(msg.NdtMap, "ndt_map", LATCHED)
    assert ros.change("ndt_mapper", "ACTIVATE")
    ros.until(lambda: maps)
    assert len(map_of(maps[-1])) == cells(other) != cells(home)


def kill(process):
    process.kill()
    process.wait()


def newest(path):
    """The drive and the stamp of the newest keyframe in a file."""
    keyframes = graph_of(NdtMap.load(path)).keyframes if path.exists() else []
    return (keyframes[-1].drive, keyframes[-1].stamp) if keyframes else (0, 0.0)


def test_a_killed_mapper_with_no_map_file_goes_on_in_its_map(ros, home):
    """The robot has driven into a room that no saved view shows."""
    route = follow([(1.5, 2.5), (12.5, 2.5), (12.5, 3.5)])
    drive = Drive(scenes.building([[1, 2, 3]]), route, width=200)
    process = ros.start("ndt_mapper", map_folder=str(home.parent), **OFTEN)
    ros.feed(map(drive.frame, range(25)))
    path = Path(ros.status("ndt_mapper", "map file"))
    ros.until(lambda: newest(path)[1] > drive.stamp(18))
    kill(process)
    process = ros.start("ndt_mapper", map_folder=str(home.parent), **OFTEN)
    ros.feed(map(drive.frame, range(88, len(drive))))
    ros.until(lambda: newest(path) > (2, drive.stamp(len(drive) - 7)))
    process.terminate()
    assert process.wait(60) == 0 and graph_of(NdtMap.load(path)).placed().all()
    assert {file.name for file in home.parent.iterdir()} == {path.name, f"{path.stem}.previous.ndt"}
    ros.start("ndt_mapper", map_folder=str(home.parent))  # after a clean stop, a new map begins
    assert ros.status("ndt_mapper", "map file") != str(path)


def test_a_drive_that_has_no_place_yet_outlives_a_kill(ros, home, earlier):
    home.write_bytes(earlier)
    process, kept = (
        ros.start("ndt_mapper", map_file=str(home), **OFTEN),
        home.with_stem("home.unplaced"),
    )
    elsewhere = Drive(scenes.building([[20]]), turning(planar_pose(2.5, 2.5, 0), 14), width=200)
    ros.feed(elsewhere.frames())
    ros.until(lambda: newest(kept)[1] > elsewhere.stamp(7))
    kill(process)
    assert cells(kept) > 1000 and home.read_bytes() == earlier


def test_a_loaded_map_outlives_a_kill_and_the_status_names_it(ros, home, earlier, flat_map_file):
    from diagnostic_msgs.msg import DiagnosticStatus

    from ndt_loc.nodes.common.conversions import map_of
    from ndt_loc.nodes.common.managed import LATCHED
    from ndt_loc_interfaces import msg

    shutil.copy(flat_map_file, home)
    (other := home.with_stem("other")).write_bytes(earlier)
    process = ros.start("ndt_mapper", map_file=str(home), mapping=False)
    assert load(ros, "other").success
    kill(process)
    ros.start("ndt_mapper", map_file=str(home), mapping=False)
    ros.host("iron_mcl")
    maps = ros.collect(msg.NdtMap, "ndt_map", LATCHED)
    said = ros.collect(DiagnosticStatus, "localization_status", LATCHED)
    ros.until(lambda: maps and said and said[-1].values[-1].value)
    assert len(map_of(maps[-1])) == cells(other) and map_of(maps[-1]).survey.graph is None
    assert said[-1].values[-1].value == ros.status("ndt_mapper", "map file") == str(other)


def test_a_second_mapper_on_one_file_is_refused(ros, mapper, home, frames):
    mapper()
    ros.feed(frames[:4])
    assert ros.spawn(["ndt_mapper"], {"map_file": str(home)}).wait(60) == 2
    assert "another mapper is writing" in ros.log and save(ros).success


def test_a_newline_in_a_name_starts_no_line_of_the_log(ros, mapper, frames, capfd):
    mapper()
    ros.feed(frames[:4])
    assert save(ros, "a\nforged").success and not load(ros, "b\nforged").success
    log = capfd.readouterr().err
    assert "a\\nforged" in log and "\nforged" not in log


def test_a_home_that_cannot_be_written_is_named(ros, tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "file" / "home"))
    assert ros.spawn(["ndt_mapper"]).wait(60) == 2
    assert "ROS could not start" in ros.log and "Traceback" not in ros.log
