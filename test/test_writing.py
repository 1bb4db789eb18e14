"""The one policy for writing: last versions are kept, other kinds are left alone, and a result
that cannot be written is not thrown away."""

import os
import pty
import shutil
import signal
import sys

import numpy as np
import pytest
import yaml
from helpers import run, write_folder

from benchmarks.simulated import turning
from ndt_loc import InputError, NdtMap, PlaceDatabase
from ndt_loc.cli.outputs import deliver
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive
from ndt_loc.storage.atomic import Drafts, write_atomically
from ndt_loc.storage.file_kinds import Kind, kind_of

MAP = b"NDTLOC\r\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    drive = Drive(scenes.flat(), turning(planar_pose(2.4, 2.3, 0.3), 6), width=160)
    return write_folder(drive, tmp_path_factory.mktemp("drive") / "drive")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_what_we_write_is_known_again(folder, flat_map_file, tmp_path):
    PlaceDatabase().save(tmp_path / "places")
    for name in ("a.pcd", "a.ply", "a.pgm"):
        assert run("export", flat_map_file, "-o", tmp_path / name) == 0
    found = {name: kind_of(content) for name, content in contents(tmp_path).items()}
    assert found == {
        "places": Kind.PLACES,
        "a.pcd": Kind.CLOUD,
        "a.ply": Kind.CLOUD,
        "a.pgm": Kind.GRID_IMAGE,
        "a.yaml": Kind.GRID_DESCRIPTION,
    }
    assert kind_of((folder / "odometry.txt").read_bytes()) is Kind.TRAJECTORY
    assert kind_of(b"# by another tool\r\n1.5 0 0 0 0 0 0 1\r\n") is Kind.TRAJECTORY
    assert kind_of((folder / "depth.txt").read_bytes()) is Kind.OTHER


def test_the_last_version_is_kept_and_drafts_do_not_displace_it(tmp_path):
    path, drafts = tmp_path / "m.ndt", Drafts()
    for version in (b"1", b"2", b"2"):
        write_atomically(path, MAP + version)
    assert contents(tmp_path) == {"m.ndt": MAP + b"2", "m.previous.ndt": MAP + b"1"}
    for version in (b"2", b"3", b"4"):
        drafts.write(path, MAP + version)
    assert contents(tmp_path) == {"m.ndt": MAP + b"4", "m.previous.ndt": MAP + b"2"}
    write_atomically(path, MAP + b"of another program", keep=False)
    drafts.write(path, MAP + b"5")
    assert contents(tmp_path)["m.previous.ndt"] == MAP + b"of another program"


def test_keeping_a_version_replaces_no_other_kind_and_follows_links(tmp_path):
    (tmp_path / "m.ndt").write_bytes(MAP)
    (tmp_path / "m.previous.ndt").write_bytes(b"notes")
    (link := tmp_path / "link.ndt").symlink_to("m.ndt")
    assert write_atomically(link, MAP + b"2").read_bytes() == MAP and link.is_symlink()
    assert contents(tmp_path)["m.previous.ndt"] == b"notes"


def test_mapping_onto_a_map(folder, flat_map_file, tmp_path, caplog):
    shutil.copy(flat_map_file, tmp_path / "m.ndt")
    assert run("map", folder, "-o", tmp_path / "m.ndt") == 0 and "m.previous.ndt" in caplog.text
    assert contents(tmp_path)["m.previous.ndt"] == flat_map_file.read_bytes()
    assert contents(tmp_path)["m.ndt"] != flat_map_file.read_bytes()


@pytest.mark.parametrize(
    "words",
    [
        "map {folder} -o notes.txt",
        "map {folder} -o new.ndt --trajectory home.ndt",
        "localize {folder} --map {map} -o home.ndt",
        "localize {folder} --map {map} -o notes.txt",
        "places {folder} --save home.ndt",
        "export {map} -o robot.pgm",
        "export {map} -o office.pgm",
        "export {map} -o robot.yaml",
    ],
)
def test_a_file_of_another_kind_is_never_replaced(
    words, folder, flat_map_file, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(flat_map_file, "home.ndt")
    (tmp_path / "notes.txt").write_text("my notes\n")
    (tmp_path / "robot.yaml").write_text("amcl:\n  ros__parameters: {}\n")
    (tmp_path / "office.yaml").write_text("image: drawn.png\nresolution: 0.05\n")
    before = contents(tmp_path)
    assert run(*words.format(folder=folder, map=flat_map_file).split()) == 2
    assert "cannot write" in capsys.readouterr().err and contents(tmp_path) == before


def test_an_edited_grid_is_kept_as_a_pair(flat_map_file, tmp_path):
    assert run("export", flat_map_file, "-o", tmp_path / "x.pgm") == 0
    (tmp_path / "x.pgm").write_bytes(edited := contents(tmp_path)["x.pgm"][:-1] + b"\0")
    assert run("export", flat_map_file, "-o", tmp_path / "x.pgm") == 0
    kept = contents(tmp_path)
    assert kept[yaml.safe_load(kept["x.previous.yaml"])["image"]] == edited
    assert kept[yaml.safe_load(kept["x.yaml"])["image"]] != edited


def test_a_full_disk_does_not_lose_the_drive(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    (full := tmp_path / "m.ndt").symlink_to("/dev/full")
    assert run("map", folder, "-o", full, "--trajectory", tmp_path / "t.txt") == 2
    rescued, said = tmp_path / "ndt_loc" / "m.rescued.ndt", capsys.readouterr().err
    assert "No space left" in said and str(rescued) in said
    assert len(NdtMap.load(rescued)) > 1000 and len(read_trajectory(tmp_path / "t.txt")) == 6


def test_at_a_terminal_the_user_names_another_place(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    stick, (keyboard, terminal) = tmp_path / "stick.ndt", pty.openpty()

    def write(path):
        write_atomically(path if path == stick else "/dev/full", MAP)

    with open(keyboard, "wb", 0) as typed, open(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        typed.write(f"\n{stick}\n".encode())
        with pytest.raises(InputError, match="stick.ndt instead"):
            deliver(write, tmp_path / "m.ndt")
    assert stick.read_bytes() == MAP


@pytest.mark.parametrize(
    ("number", "step", "code"),
    [(signal.SIGHUP, "add", 130), (signal.SIGTERM, "add", 130), (signal.SIGTERM, "snapshot", 0)],
)
def test_a_stop_signal_leaves_the_map_so_far(folder, tmp_path, monkeypatch, number, step, code):
    original, usual = getattr(Mapper, step), signal.signal(number, signal.SIG_DFL)

    def signalled(*arguments):
        os.kill(os.getpid(), number)
        return original(*arguments)

    monkeypatch.setattr(Mapper, step, signalled)
    assert run("map", folder, "-o", tmp_path / "m.ndt") == code
    assert signal.signal(number, usual) is signal.SIG_DFL
    assert np.isfinite(NdtMap.load(tmp_path / "m.ndt").means).all()


def test_a_kept_grid_names_its_own_image_in_any_script(flat_map_file, tmp_path):
    for size in (0.05, 0.1):
        flags = "-o", tmp_path / "küche.yaml", "--set", f"grid_resolution={size}"
        assert run("export", flat_map_file, *flags) == 0
    kept = yaml.safe_load((tmp_path / "küche.previous.yaml").read_bytes())
    assert (kept["image"], kept["resolution"]) == ("küche.previous.pgm", 0.05)
