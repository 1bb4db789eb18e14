"""Every parser gives a result or an InputError, whatever has happened to its file."""

import json
import struct
import tracemalloc
import zlib
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from bag_writing import writing
from hypothesis import given
from hypothesis import strategies as st
from test_bag_storage import fill, split_bag
from test_config_file import NAV2, OURS
from test_imported_maps import MESHES, VERTICES, write_las
from test_tables import EUROC

from ndt_loc import InputError, NdtMap, PlaceDatabase, read_cloud
from ndt_loc.cli.settings import read_settings
from ndt_loc.io.clouds.formats import read_mesh
from ndt_loc.io.clouds.pcd import encode_pcd
from ndt_loc.io.clouds.ply import encode_ply
from ndt_loc.io.recordings.bags.file import BagFile
from ndt_loc.io.recordings.tum import TumFolder
from ndt_loc.io.trajectory import read_trajectory
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.ndt.views import ViewParameters

RELEASED = Path(__file__).parent / "released"
XYZ = "property float x\nproperty float y\nproperty float z\n"
FACES = "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
MESH = f"ply\nformat {{}} 1.0\nelement vertex 3\n{XYZ}{FACES}"
PCD = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nPOINTS {}\nDATA {}\n"
JUNK = st.one_of(
    st.binary(max_size=4),
    st.sampled_from(
        [b"\n", b'"', b",", b";", b"\t", b" ", b"#", b"-", b"[", b":", b"0", b"nan", b"1e999"]
        + [b"9" * 20, b"\xff" * 4, b"\0" * 4, b"e308", "²".encode()]
    ),
)
# Each change overwrites or inserts. Half of the places lie near the start, where headers are.
PLACES = st.one_of(st.integers(0, 300), st.floats(0, 1))
CHANGES = st.lists(st.tuples(PLACES, JUNK, st.booleans()), max_size=3)
CUTS = st.one_of(st.just(1.0), st.floats(0, 1))


def damaged(data, changes, kept):
    for place, junk, overwrites in changes:
        at = place % len(data) if isinstance(place, int) else int(place * len(data))
        data = data[:at] + junk + data[at + overwrites * len(junk) :]
    return data[: round(kept * len(data))]


def check_mesh(path):
    vertices, triangles = read_mesh(path)
    assert vertices.dtype == float and vertices[triangles].shape == (len(triangles), 3, 3)


def check_trajectory(path):
    trajectory = read_trajectory(path)
    assert np.isfinite(trajectory.poses).all() and (np.diff(trajectory.stamps) > 0).all()


def check_config(path):
    arguments = Namespace(config=path, set=[], preset=None)
    assert ViewParameters.pick(read_settings(arguments, ViewParameters, TrackerParameters))


def check_folder(path):
    for name in {"depth.txt", "camera_info.yaml"} - {path.name}:
        path.with_name(name).write_bytes(SAMPLES[name][1])
    assert len(TumFolder(path.parent)) > 0


def check_bag(path):
    bag = BagFile(path)
    assert bag.topics and all(bag.decode(record) for record in bag.records(bag.topics))


def check_map(path):
    assert np.isfinite(NdtMap.load(path).means).all()


def check_places(path):
    assert len(PlaceDatabase.load(path)) > 0


def ros1_bag(folder):
    with writing(folder / "whole.bag", "ros1") as bag:
        fill(bag, (1, 2, 3))
    return folder / "whole.bag"


def ros2_bag(storage, mode=None):
    return lambda folder: next(split_bag(folder / "run", storage, mode).glob("run_9*"))


SAMPLES = {
    "a.csv": (check_mesh, b'# hall\n"id",x [m],y [m],z [m]\n-,m,m,m\n1,1.5,2,3\n2,4,5.5,6\n'),
    "b.csv": (check_mesh, "x;y;z\r\n1,5;2;3\r\n4;5,5;6\r\n".encode("utf-16")),
    "a.pts": (check_mesh, b"2\n1.5 2 3 7\n4 5.5 6 7\n"),
    "a.bin": (check_mesh, np.ones(16, "<f4").tobytes()),
    "a.pcd": (check_mesh, encode_pcd(VERTICES[:3])),
    "b.pcd": (check_mesh, (PCD.format(2, "ascii") + "1 2 3\n4 5 6\n").encode()),
    "c.pcd": (
        check_mesh,
        PCD.format(1, "binary_compressed").encode() + struct.pack("<IIB3f", 13, 12, 11, 1, 2, 3),
    ),
    "a.ply": (check_mesh, (MESH.format("ascii") + "0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n").encode()),
    "b.ply": (
        check_mesh,
        MESH.format("binary_big_endian").encode() + struct.pack(">9fB3i", *range(9), 3, 0, 1, 2),
    ),
    **{name: (check_mesh, MESHES[name]) for name in ("a.obj", "text.stl", "binary.stl")},
    "a.las": (check_mesh, lambda folder: write_las(folder / "whole.las", VERTICES)),
    "a.laz": (check_mesh, lambda folder: write_las(folder / "whole.laz", VERTICES)),
    "tum.txt": (check_trajectory, b"1.5 1 2 3 0 0 0 1\n2.5 4 5 6 0 0 1 0\n"),
    "euroc.csv": (check_trajectory, f"{EUROC}\n{14 * 10**17},1,2,3,1,0,0,0\n".encode()),
    "kitti.txt": (check_trajectory, b"1 0 0 4 0 1 0 5 0 0 1 6\n" * 2),
    "config.yaml": (check_config, (OURS + NAV2).encode()),
    "depth.txt": (check_folder, b"# timestamp filename\n1.5 depth/a.png\n2.5 depth/b.png\n"),
    "camera_info.yaml": (
        check_folder,
        b"image_width: 4\nimage_height: 3\ncamera_matrix:\n  data: [5, 0, 2, 0, 5, 1, 0, 0, 1]\n",
    ),
    "a.ndt": (check_map, lambda _: RELEASED / "map_v1_surveyed.ndt"),
    "a.places": (check_places, lambda _: RELEASED / "places_v1.bin"),
    "a.bag": (check_bag, ros1_bag),
    "a.mcap": (check_bag, ros2_bag("MCAP")),
    "a.db3": (check_bag, ros2_bag("SQLITE3", "MESSAGE")),
    "a.mcap.zstd": (check_bag, ros2_bag("MCAP", "FILE")),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_result_or_an_input_error(tmp_path, name):
    (check, sample), path = SAMPLES[name], tmp_path / name
    if path.suffix in (".obj", ".stl"):
        pytest.importorskip("trimesh")
    whole = sample if isinstance(sample, bytes) else sample(tmp_path).read_bytes()
    path.write_bytes(whole)
    check(path)

    @given(CHANGES, CUTS)
    def survives(changes, kept):
        data = damaged(whole, changes, kept)
        if check in (check_map, check_places):  # so that the damage gets past the checksum
            data = data[:-4] + struct.pack("<I", zlib.crc32(data[:-4]))
        path.write_bytes(data)
        with suppress(InputError):
            check(path)

    survives()


@pytest.mark.parametrize("count", ["records", "chunks"])
def test_a_wild_count_in_a_laz_file_reaches_no_library(tmp_path, count):
    data = bytearray(write_las(tmp_path / "a.laz", VERTICES).read_bytes())
    (chunk_table,) = struct.unpack_from("<q", data, struct.unpack_from("<I", data, 96)[0])
    struct.pack_into("<I", data, {"records": 100, "chunks": chunk_table + 4}[count], 2**32 - 9)
    (tmp_path / "a.laz").write_bytes(data)
    with pytest.raises(InputError, match="truncated or damaged"):
        read_cloud(tmp_path / "a.laz")


def map_header(cells):
    header = json.dumps({"arrays": [["counts", "<f8", [cells]]]}).encode()
    return b"NDTLOC\r\n" + struct.pack("<II", 1, len(header)) + header


@pytest.mark.parametrize(
    ("name", "header", "read"),
    [
        ("a.pcd", PCD.format(201_000_000, "binary").encode(), read_cloud),
        ("a.ply", encode_ply(VERTICES[:0]).replace(b"vertex 0", b"vertex 201000000"), read_cloud),
        ("a.bin", b"", read_cloud),
        ("a.stl", bytes(80) + struct.pack("<I", 70_000_000), read_cloud),
        ("a.ndt", map_header(51_000_000), NdtMap.load),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_too_much_is_refused_before_it_is_read(tmp_path, name, header, read):
    with open(tmp_path / name, "wb") as file:
        file.write(header)
        file.truncate(84 + 50 * 70_000_000)  # a hole, which takes no room on the disk
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"(points|rows|cells|corners) is beyond the limit"):
            read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
        (tmp_path / name).unlink()
