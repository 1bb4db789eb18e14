"""The graph that a map's file keeps, and the kernels that serve it."""

from pathlib import Path

import numpy as np
import pytest
from helpers import is_near, run, simulated_view
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import coo_matrix, csgraph

from benchmarks.loops import mapped
from benchmarks.simulated import turning
from ndt_loc import InputError, NdtMap
from ndt_loc.geometry.transforms import change_between, planar_pose, transform_points, translation
from ndt_loc.mapping.graph.drift import Drift, surest_ways
from ndt_loc.mapping.graph.ties import Ties
from ndt_loc.mapping.keyframes import packing
from ndt_loc.mapping.loops.conflicts import AGREES, CONFLICTS, patch_outcomes
from ndt_loc.mapping.loops.prior import log_density
from ndt_loc.mapping.stored.file import decode_graph, encode_graph, graph_of
from ndt_loc.ndt.map import decode_map, encode_map, for_localizers
from ndt_loc.ndt.patches import MOST_TILT, patches_of
from ndt_loc.ndt.views import ViewParameters
from ndt_loc.registration.search.level_votes import level_poses
from ndt_loc.registration.search.matching import Matches
from ndt_loc.simulation import scenes
from ndt_loc.simulation.simulator import MOUNT, Drive
from ndt_loc.storage.claim import Claim

RELEASED = Path(__file__).parent / "released" / "map_v1_graph_v1.ndt"
SENSOR = ViewParameters().sensor


def spin(seed, x=2.5):
    return Drive(scenes.building([[1]]), turning(planar_pose(x, 2.5, 0.1 * seed), 44), seed, 200)


@pytest.fixture(scope="module")
def room():
    return mapped(spin(0).frames()).snapshot()()


@given(arrays(np.int16, st.tuples(st.integers(1, 4), st.integers(0, 20))))
def test_byte_planes_hold_the_changes_and_lose_nothing(columns):
    changes = np.diff(columns, axis=1, prepend=np.int16(0)).astype(np.int64)
    planes = packing.byte_planes(columns)
    codes = planes[::2] + 256 * planes[1::2].astype(np.int64)
    assert np.array_equal(codes, np.where(changes < 0, -2 * changes - 1, 2 * changes))
    assert np.array_equal(packing.plane_columns(planes), columns)


@given(st.integers(0, 300), st.floats(0.01, 500))
def test_samples_in_any_direction_come_back_to_a_thousandth(count, spread):
    points = spread * np.random.default_rng(count).normal(size=(count, 3))
    back = packing.unpack_samples(packing.pack_samples(points))
    assert (np.linalg.norm(back - points, axis=1) < 1e-3 * np.linalg.norm(points, axis=1)).all()


def test_patches_come_back_and_then_stay_the_same():
    points = simulated_view(2.5, 2.5, 0.6)[0]
    own = patches_of(np.vstack([points, -points[::2]]), SENSOR)
    back, flat = packing.unpack_patches(data := packing.pack_patches(own)), own.tilt < MOST_TILT
    assert np.array_equal(back.rows, own.rows) and np.array_equal(back.tilt < MOST_TILT, flat)
    assert np.abs(back.points - own.points).max() < 0.002
    assert np.abs(back.normals - own.normals).max() < 0.002
    assert np.allclose(back.noise, own.noise, rtol=0.04)
    assert np.allclose(back.tilt[flat], own.tilt[flat], rtol=0.07)
    assert np.array_equal(packing.unpack_patches(packing.pack_patches(back)).tilt, back.tilt)
    for damaged in (data[:-20], b"no", packing.pack_samples(points[:7])):
        with pytest.raises(InputError, match="damaged"):
            packing.unpack_patches(damaged)


def test_a_map_keeps_its_graph_and_a_localizer_gets_none(room, tmp_path, capsys):
    T = planar_pose(3, 4, 1.0)
    room.transform(T).save(tmp_path / "m.ndt")
    own, back = graph_of(room), graph_of(NdtMap.load(tmp_path / "m.ndt"))
    assert [k.number for k in back.keyframes] == [(1, i + 1) for i in range(len(own.keyframes))]
    assert np.allclose(back.poses, T @ own.poses) and len(back.edges) > 2 * len(own.keyframes)
    assert len(encode_map(for_localizers(room))) < len(encode_map(room)) - len(
        room.survey.graph.data
    )
    assert graph_of(room.crop((0, 0, 0), 2.0)).keyframes == []
    assert run("info", tmp_path / "m.ndt") == 0
    assert f"graph: {len(own.keyframes)} keyframes of 1 drive" in capsys.readouterr().out


def test_a_graph_whose_parts_do_not_fit_is_refused(room):
    graph = graph_of(room)
    for change in (
        {"home": 999},
        {"tie_ends": graph.tie_ends + 5},
        {"edges": [graph.edges[0]._replace(second=-3)]},
        {"poses": 2 * graph.poses},
        {"robots": {}},
    ):
        with pytest.raises(InputError, match="graph is damaged"):
            decode_graph(encode_graph(graph._replace(**change)))


def test_graph_version_1_still_opens_and_is_continued():
    ndt = NdtMap.load(RELEASED)
    graph = graph_of(ndt)
    assert [own.number for own in graph.keyframes] == [(1, 1), (1, 2)] and len(graph.edges) == 2
    assert is_near(graph.poses[0], MOUNT, 0.02, 1)
    samples = transform_points(graph.poses[0], graph.robots[1].samples(graph.keyframes[0]))
    assert np.mean(np.abs(samples[:, 2]) < 0.03) > 0.15  # the floor
    drive = Drive(scenes.building([[1]]), turning(planar_pose(2.0, 2.0, 0.6), 8), 1, 200)
    assert len(graph_of(mapped(drive.frames(), ndt).snapshot()()).keyframes) > 2


def test_further_drives_replace_the_keyframes_that_they_outdate(room):
    ndt, counts = room, []
    for seed in range(1, 7):
        ndt = decode_map(
            encode_map(mapped(spin(seed, 2.4 + 0.03 * seed).frames(), ndt).snapshot()())
        )
        counts.append(len(graph_of(ndt).keyframes))
    first = len(graph_of(room).keyframes)
    assert counts[-1] - counts[2] < 0.2 * 3 * first and graph_of(ndt).placed().all()
    assert len(ndt.surfaces.means) > len(room.surfaces.means)


def test_a_file_has_one_writer(tmp_path, capsys):
    path, draft = tmp_path / "m.ndt", tmp_path / ".m.ndt.0123abcd.tmp"
    (tmp_path / "link.ndt").symlink_to(path)
    np.savetxt(tmp_path / "c.xyz", simulated_view(2.5, 2.5, 0)[0][::4])
    draft.write_text("of a writer that was killed")
    with Claim(path), Claim(tmp_path / "other.ndt"):
        assert run("map", tmp_path / "c.xyz", "-o", tmp_path / "link.ndt") == 2
        assert "another mapper is writing" in capsys.readouterr().err and not draft.exists()
    assert run("map", tmp_path / "c.xyz", "-o", path) == 0


@given(st.integers(0, 100))
def test_the_surest_ways_are_dijkstras(seed):
    rng = np.random.default_rng(seed)
    ends = np.unique(np.sort(rng.integers(1, 15, (30, 2)), axis=1), axis=0)
    steps = np.column_stack([rng.uniform(0.1, 1, len(ends)), np.zeros(len(ends))])
    plain = csgraph.dijkstra(coo_matrix((steps[:, 0], ends.T), (15, 15)), False, 3, limit=1.21)
    assert np.allclose(
        surest_ways(ends, steps, np.tile(np.eye(4), (15, 1, 1)), 3, 1.1)[0][:, 0], plain
    )


def test_a_slip_swings_the_robot_about_the_break():
    poses, ties = np.array([planar_pose(node, 0, 0) for node in range(42)]), Ties()
    for node in range(2, 42):
        ties.add(node, node - 1, Drift(1e-4, 1e-7), Drift(0.01, 0.2) if node == 11 else Drift(0, 0))
    assert len(set(ties.pieces(41)[1:42])) == 2 and len(set(ties.groups(41)[1:42])) == 1
    way = ties.ways(41, poses).to(1)
    swung = change_between(poses[41], planar_pose(11, 0, 0.6) @ translation([30, 0, 0]))
    aside = np.array([0, swung[1], 0, 0, 0, 0])
    assert way.breaks() == [[(10, 11)]] and log_density(swung, way.covariance([(10, 11)]), 2.5) > 0
    assert log_density(swung, way.covariance([]), 2.5) == -np.inf
    assert log_density(aside, way.covariance([(10, 11)]), 2.5) == -np.inf
    ties.set_cut([(10, 11)], True)
    assert len(set(ties.groups(41)[1:42])) == 2 and ties.drifts(41, poses, [1]) == {}


@given(st.integers(0, 100))
def test_level_votes_find_the_pose_of_one_match_in_ten(seed):
    rng = np.random.default_rng(seed)
    T, headings = planar_pose(*rng.uniform(-3, 3, 3)), rng.uniform(-np.pi, np.pi, (2, 300))
    normals = np.stack([np.cos(headings), np.sin(headings), 0 * headings], axis=-1)
    source, target = rng.uniform(-3, 3, (2, 300, 3))
    target[:30], normals[1, :30] = transform_points(T, source[:30]), normals[0, :30] @ T[:3, :3].T
    poses, votes = level_poses(Matches(source, normals[0], target, normals[1]), 0.2, 3)
    along = np.linalg.eigvalsh(normals[0, :30, :2].T @ normals[0, :30, :2])
    assert is_near(poses[0], T, 0.03, 1)
    assert votes[0] == pytest.approx(np.sqrt((along[0] + 1) * along[1]), rel=0.1)


def test_a_wall_agrees_within_the_slack_and_conflicts_beyond_it():
    x, y = np.mgrid[-1:1:0.01, -1:1:0.01].reshape(2, -1)
    wall, up = patches_of(np.column_stack([x, y, 0 * x + 3]), SENSOR), np.array([0.0, -1.0, 0.0])
    for nearer, slack, plain in (
        (0, 0, AGREES),
        (0.5, 0, CONFLICTS),
        (0.5, 0.5, AGREES),
        (-0.5, 0, 0),
    ):
        outcomes = patch_outcomes(wall, wall, translation([0, 0, -nearer]), up, float(slack))
        assert set(outcomes[np.abs(wall.points[:, :2]).max(axis=1) < 0.6]) == {plain}
    assert not patch_outcomes(wall, wall, np.eye(4), np.array([0.0, 0.0, 1.0]), 0.0).any()
