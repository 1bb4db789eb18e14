"""Maps made from other programs' clouds and meshes. The places are simulated."""

import json
import struct
import sys

import numpy as np
import pytest
from helpers import is_near, pixel_at, run
from PIL import Image

from ndt_loc import InputError, NdtMap, read_cloud, register
from ndt_loc.geometry.transforms import inverse, moved, planar_pose, transform_points
from ndt_loc.io.clouds.formats import read_mesh, write_cloud
from ndt_loc.mapping.assembly.floor_plan import FREE, OCCUPIED, floor_plan
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.ndt.from_mesh import cloud_of_mesh
from ndt_loc.registration.parameters import RegistrationParameters

CORNERS = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)])
SIDES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
BOXES = [((0, 0, 0), (6, 4, 2.4)), ((0.3, 3.1, 0), (1, 0.6, 0.8)), ((5, 0.2, 0), (0.7, 0.7, 1.2))]
VERTICES = np.vstack([low + CORNERS * size for low, size in BOXES])
QUADS = np.vstack([np.array(SIDES) + 8 * i for i in range(len(BOXES))])
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])
T_MAP_ROOM = planar_pose(-2.03, -1.46, 0.3, 0.02)
OPEN_FLOOR = np.mgrid[0.6:5.4:0.1, 1.3:2.8:0.1, 0:1].reshape(3, -1).T
WALL = np.mgrid[0.1:5.9:0.05, 0:1, 0:1].reshape(3, -1).T


@pytest.fixture(scope="module")
def room():
    points = cloud_of_mesh(VERTICES, TRIANGLES)
    return points + np.random.default_rng(0).normal(0, 0.003, points.shape)


def thinned(points, leaf):
    return NdtMap.from_points(points, leaf).means


def plan_of(points):
    return floor_plan(NdtMap.from_points(points), FloorPlanParameters())


def pixels(plan, places, T=T_MAP_ROOM):
    return np.array([pixel_at(plan, x, y) for x, y, _ in transform_points(T, places.copy())])


@pytest.mark.parametrize("leaf", [0.05, 0.1])
def test_a_thinned_cloud_gives_a_working_map_and_grid(room, leaf):
    points = thinned(transform_points(T_MAP_ROOM, room), leaf)
    ndt, plan = NdtMap.from_points(points), plan_of(points)
    assert ndt.counts.sum() == len(points) and ndt.cell_size == 0.1
    assert (pixels(plan, OPEN_FLOOR) == FREE).all()
    across = [pixels(plan, WALL + (0, y, 0)) == OCCUPIED for y in (-0.05, 0, 0.05)]
    assert np.any(across, axis=0).all()
    guess = T_MAP_ROOM @ planar_pose(0.08, -0.06, 0.03)
    result = register(room[room[:, 0] > 3], ndt, "d2d", guess, cell_size=0.1)
    assert result.success and is_near(result.T_target_source, T_MAP_ROOM, 0.01, 0.2)


def test_a_thinned_map_keeps_its_surfaces_when_a_drive_is_added(room):
    imported = NdtMap.from_points(thinned(room, 0.1))
    driven = NdtMap.from_points(room + (7, 0, 0), viewpoint=(10, 2, 1))
    kept = np.count_nonzero(imported.merge(driven).surfaces.means[:, 0] < 6.5)
    assert kept == len(imported.surfaces.means) > 5000


def test_scattered_points_do_not_become_obstacles(room):
    specks = np.array([[2.0, 2.0, 0.8], [3.0, 1.5, 0.6], [4.0, 2.5, 1.0]])
    plan = plan_of(thinned(transform_points(T_MAP_ROOM, np.vstack([room, specks])), 0.1))
    assert (pixels(plan, specks) == FREE).all()


@pytest.mark.parametrize("leaf", [0.02, 0.1])
@pytest.mark.parametrize("floor", ["tilted", "ramp", "hollow", "step"])
def test_the_grid_takes_heights_from_the_floor_nearby(room, floor, leaf):
    x, y, _ = room.T
    rises = {
        "ramp": 0.15 * np.clip(x - 2, 0, 2),
        "hollow": 0.03 * ((x - 3) ** 2 + (y - 2) ** 2),
        "step": 0.18 * (x > 3),
    }
    T = moved(T_MAP_ROOM, np.array([0, 0, 0, 0.05, 0.1, 0]) * (floor == "tilted"))
    points = room + np.outer(rises.get(floor, 0 * x), (0, 0, 1))
    plan = plan_of(thinned(transform_points(T, points), leaf))
    at_step = (floor == "step") & (np.abs(OPEN_FLOOR[:, 0] - 3) < 0.35)
    assert (pixels(plan, OPEN_FLOOR[~at_step], T) == FREE).all()
    assert pixels(plan, np.array([[5.35, 0.55, 1.2]]), T) == OCCUPIED
    if floor == "step":
        crossings = pixels(plan, np.mgrid[2.7:3.3:0.025, 1.3:2.8:0.1, 0:1].reshape(3, -1).T)
        assert (crossings.reshape(-1, 15) == OCCUPIED).any(axis=0).all()


def test_strays_are_left_out_of_the_grid_and_the_picture(room, tmp_path, caplog):
    specks = np.random.default_rng(0).normal(0, 0.02, (40, 3))
    pictures = []
    for strays in ([], [specks + (2000, 1500, 0.5), specks + (3, 2, -2000)]):
        NdtMap.from_points(np.vstack([room, *strays])).save(tmp_path / "m.ndt")
        assert run("view", tmp_path / "m.ndt", "-o", tmp_path / f"{len(strays)}.png") == 0
        pictures.append(np.asarray(Image.open(tmp_path / f"{len(strays)}.png")))
        assert ("left out of the picture" in caplog.text) == bool(strays)
    assert np.array_equal(*pictures)
    plan = floor_plan(NdtMap.load(tmp_path / "m.ndt"), FloorPlanParameters())
    assert np.array_equal(plan.pixels, plan_of(room).pixels) and "of the 2D grid" in caplog.text


def test_a_second_building_is_no_stray(room, caplog):
    plan = plan_of(np.vstack([room, room + (100, 0, 0)]))
    assert pixel_at(plan, 3, 2) == pixel_at(plan, 103, 2) == FREE and "stray" not in caplog.text


def obj_text():
    vertices = "".join("v {} {} {}\n".format(*vertex) for vertex in VERTICES)
    faces = ["f {} {} {} {}\n".format(*quad) for quad in QUADS + 1]
    parts = "usemtl a\n", *faces[:6], "usemtl b\n", *faces[6:]
    return "".join(["# Büro\nmtllib a.mtl\n", vertices, *parts])


def stl_text():
    corners = ("".join("vertex {} {} {}\n".format(*v) for v in VERTICES[t]) for t in TRIANGLES)
    facets = (f"facet normal 0 0 0\nouter loop\n{c}endloop\nendfacet\n" for c in corners)
    return f"solid room\n{''.join(facets)}endsolid room\n"


def stl_bytes():
    facets = (struct.pack("<12fH", 0, 0, 0, *VERTICES[t].ravel(), 0) for t in TRIANGLES)
    return b"solid room".ljust(80) + struct.pack("<I", len(TRIANGLES)) + b"".join(facets)


def write_las(path, points, wkt=None):
    laspy = pytest.importorskip("laspy")
    header = laspy.LasHeader(point_format=6)
    header.scales, header.offsets = [0.001] * 3, points.min(axis=0)
    if wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    survey = laspy.LasData(header)
    survey.x, survey.y, survey.z = points.T
    survey.write(path)
    return path


MESHES = {
    "a.obj": obj_text().encode("cp1252"),
    "b.OBJ": obj_text().replace("\n", "\r\n").encode("utf-8-sig"),
    "text.stl": stl_text().encode(),
    "binary.stl": stl_bytes(),
}


@pytest.mark.parametrize("name", MESHES)
def test_meshes_keep_their_triangles(tmp_path, name):
    pytest.importorskip("trimesh")
    (tmp_path / name).write_bytes(MESHES[name])
    vertices, triangles = read_mesh(tmp_path / name)
    a, b, c = vertices[triangles].transpose(1, 0, 2)
    area = sum(2 * (x * y + y * z + z * x) for _, (x, y, z) in BOXES)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(area)
    assert np.allclose(np.ptp(vertices, axis=0), BOXES[0][1])


def test_register_uses_a_meshs_surfaces(room, tmp_path, capsys):
    pytest.importorskip("trimesh")
    T = planar_pose(0.1, -0.08, 0.04)
    (tmp_path / "room.stl").write_bytes(stl_bytes())
    write_cloud(transform_points(inverse(T), room[::5].copy()), tmp_path / "scan.ply")
    files = tmp_path / "scan.ply", tmp_path / "room.stl"
    assert run("register", *files, "--method", "d2d", "--json") == 0
    assert is_near(json.loads(capsys.readouterr().out)["T_target_source"], T, 0.01, 0.2)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_surveys_keep_their_precision_and_unit(tmp_path, name):
    points = VERTICES + (513866.5, 5403125.25, 310.0)
    path = write_las(tmp_path / name, points)
    assert np.abs(read_cloud(path) - points).max() < 1e-3
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match="truncated"):
        read_cloud(path)
    wkt = 'PROJCS["a",GEOGCS["b",UNIT["degree",0.01745]],UNIT["foot",0.3048]]'
    assert np.abs(read_cloud(write_las(path, points / 0.3048, wkt)) - points).max() < 1e-3


@pytest.mark.parametrize(("name", "library"), [("a.obj", "trimesh"), ("a.las", "laspy")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_text("v 1 2 3\n")
    with pytest.raises(InputError, match=rf"need {library}.*\[formats\]"):
        read_cloud(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [("a.ptx", b"1 2 3", "PTX"), ("scan", b"ASTM-E57", "E57"), ("a.bin", b"CCB2" * 4, "BIN")],
)
def test_other_formats_are_refused_by_name(tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{kind} files are not read"):
        read_cloud(tmp_path / name)


def test_numpy_scalars_are_numbers():
    given = {"cell_size": np.float32(0.25), "cells": np.int64(500), "paper": np.True_}
    assert RegistrationParameters(**given) == RegistrationParameters(
        cell_size=0.25, cells=500, paper=True
    )
    assert NdtMap.from_points(VERTICES, np.float32(0.25)).coarsen(np.array(0.5)).cell_size == 0.5
    with pytest.raises(InputError, match="cells must be of type int"):
        RegistrationParameters(cells=np.float64(2.5))


@pytest.mark.parametrize("value", [None, "0.1", [0.1, [0.2]], True])
def test_what_is_no_number_is_an_input_error(value):
    ndt = NdtMap.from_points(VERTICES)
    for call in (
        lambda: NdtMap.from_points(VERTICES, value),
        lambda: ndt.coarsen(value),
        lambda: ndt.crop((0, 0, 0), value),
        lambda: ndt.crop(value, 1.0),
    ):
        with pytest.raises(InputError, match="must be"):
            call()
