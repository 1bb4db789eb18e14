"""The command line, on a simulated drive."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from helpers import pose_text, run, score, simulated_view, write_folder
from PIL import Image

from ndt_loc import NdtMap, read_cloud
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.io.clouds.formats import write_cloud
from ndt_loc.io.trajectory import Trajectory, read_trajectory, write_trajectory
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import Drive, follow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    drive = Drive(scenes.flat(), follow(scenes.FLAT_TEST_ROUTE)[:25])
    return write_folder(drive, tmp_path_factory.mktemp("drive") / "drive")


def test_help_needs_no_numba():
    code = "import sys, ndt_loc.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_demo(tmp_path, capsys):
    assert run("demo", "-o", tmp_path) == 0
    tracked, odometry = (
        float(line.split(":")[1].split()[0])
        for line in capsys.readouterr().out.splitlines()
        if "RMSE" in line
    )
    assert tracked <= 3 and 10 < odometry < 50  # the kidnapping would add metres
    assert Image.open(tmp_path / "demo.png").width > 1000


@pytest.mark.parametrize("planar", [False, True])
def test_localize_and_evaluate(folder, flat_map_file, tmp_path, capsys, planar):
    start = pose_text(read_trajectory(folder / "groundtruth.txt").poses[0])
    flags = ["--planar", f"--initial-pose={start}"] if planar else []
    out = tmp_path / "poses.txt"
    assert (
        run(
            "localize",
            folder,
            "--map",
            flat_map_file,
            "-o",
            out,
            "--odometry",
            folder / "odometry.txt",
            *flags,
        )
        == 0
    )
    capsys.readouterr()
    assert run("evaluate", out, folder, "--json", "--plot", tmp_path / "errors.png") == 0
    figures = json.loads(capsys.readouterr().out)
    assert (
        figures["poses"] == 25 and figures["ate_aligned"]["rmse"] <= figures["ate"]["rmse"] < 0.03
    )


def test_errors_of_a_known_offset(folder, tmp_path):
    truth = read_trajectory(folder / "groundtruth.txt")
    shifted = truth.poses.copy()
    shifted[:, :2, 3] += (0.3, 0.4)
    write_trajectory(Trajectory(truth.stamps, shifted), tmp_path / "t")
    result = score(tmp_path / "t", folder)
    assert result.position_rmse() == pytest.approx(0.5)
    assert result.aligned().position_rmse() < 1e-5 and result.relative_errors()[:, 0].max() < 1e-5


def test_a_missing_image_is_skipped(folder, tmp_path, caplog):
    (tmp_path / "depth").symlink_to(folder / "depth")
    (tmp_path / "camera_info.yaml").symlink_to(folder / "camera_info.yaml")
    (tmp_path / "depth.txt").write_text(
        (folder / "depth.txt").read_text() + "2000 depth/gone.png\n"
    )
    assert run("map", tmp_path, "-o", tmp_path / "m.ndt") == 0 and "gone.png" in caplog.text


def test_export(flat_map, flat_map_file, tmp_path):
    for name in ("cells.pcd", "cells.ply"):
        assert run("export", flat_map_file, "-o", tmp_path / name) == 0
        assert np.allclose(read_cloud(tmp_path / name), flat_map.means, atol=1e-5)
    assert run("export", flat_map_file, "-o", tmp_path / "plan.yaml") == 0
    plan = yaml.safe_load((tmp_path / "plan.yaml").read_text())
    image = np.asarray(Image.open(tmp_path / plan["image"]))

    def shade(x, y):
        column, row = (int(v) for v in (np.array([x, y]) - plan["origin"][:2]) / plan["resolution"])
        return image[-1 - row, column]

    assert {shade(*T[:2, 3]) for T in follow(scenes.FLAT_TEST_ROUTE)} == {254}
    assert shade(4.2, 6.25) == shade(1.2, 4.95) == 0 and image[0, 0] == 205


def test_maps_from_a_cloud_a_mesh_and_scans(tmp_path):
    (tmp_path / "scans").mkdir()
    views = [simulated_view(2.5, 2.5, yaw) for yaw in (0.0, 0.7)]
    for number, (points, _) in enumerate(views):
        write_cloud(points, tmp_path / "scans" / f"{number}.ply")
    np.savetxt(tmp_path / "poses.txt", [T[:3].ravel() for _, T in views])
    write_cloud(
        np.vstack([transform_points(T, points) for points, T in views]), tmp_path / "all.pcd"
    )
    assert run("map", tmp_path, "--poses", tmp_path / "poses.txt", "-o", tmp_path / "a.ndt") == 0
    assert run("map", tmp_path / "all.pcd", "-o", tmp_path / "b.ndt") == 0
    a, b = (NdtMap.load(tmp_path / name).means for name in ("a.ndt", "b.ndt"))
    assert (np.linalg.norm(a[::20, None] - b, axis=2).min(axis=1) < 0.07).all() and len(a) > 1000

    header = "ply\nformat ascii 1.0\nelement vertex 4\n" + "".join(
        f"property float {x}\n" for x in "xyz"
    )
    faces = "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    (tmp_path / "mesh.ply").write_text(
        header + faces + "0 0 .05\n2 0 .05\n2 1 .05\n0 1 .05\n4 0 1 2 3\n"
    )
    assert run("map", tmp_path / "mesh.ply", "-o", tmp_path / "c.ndt") == 0
    assert len(NdtMap.load(tmp_path / "c.ndt").surfaces.means) == 200


def test_info_and_view(folder, flat_map_file, tmp_path, capsys):
    for path, fact in [
        (folder, "25 depth images of 320x240"),
        (flat_map_file, "cells of 0.1 m"),
        (folder / "odometry.txt", "poses: 25"),
    ]:
        assert run("info", path) == 0 and fact in capsys.readouterr().out
    assert run("view", flat_map_file, "-o", tmp_path / "map.png") == 0
    assert np.asarray(Image.open(tmp_path / "map.png")).std() > 30


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("map {tmp}/none -o {tmp}/m.ndt", "does not exist"),
        ("map {tmp} -o {tmp}/m.ndt", "not a bag, a TUM folder"),
        ("map {folder} -o {tmp}/no/m.ndt", "does not exist"),
        ("map {folder} -o {folder}/depth.txt", "would overwrite"),
        ("map {folder} -o {tmp}/m.ndt --set cel_size=1", "did you mean cell_size"),
        ("map {folder} -o {tmp}/m.ndt --set cell_size=-1", "cell_size must be from"),
        ("map {folder} -o {tmp}/m.ndt --depth-unit 1", "check the unit"),
        ("localize {folder} --map {folder}/depth.txt -o {tmp}/t", "not an ndt_loc map"),
        ("localize {folder} --map {map} -o {tmp}/t --initial-pose 0,0,0,0,0,0,0", "quaternion"),
        ("localize {folder} --map {map} -o {tmp}/t --odometry {folder}/depth.txt", "line 1"),
        ("export {map} -o {tmp}/m.obj", ".pcd, .ply"),
    ],
)
def test_bad_input_names_its_cause(words, cause, folder, flat_map_file, tmp_path, capsys):
    assert run(*words.format(tmp=tmp_path, folder=folder, map=flat_map_file).split()) == 2
    assert cause in capsys.readouterr().err and not any(tmp_path.iterdir())
