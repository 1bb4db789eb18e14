import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ndt_loc import InputError, NdtMap
from ndt_loc.geometry.transforms import planar_pose
from ndt_loc.ndt.map import decode_map, encode_map

RELEASED = Path(__file__).parent / "released" / "map_v1.ndt"


def test_a_saved_map_comes_back_whole(flat_map, flat_map_file):
    loaded = NdtMap.load(flat_map_file)
    assert all(map(np.array_equal, loaded.cells, flat_map.cells))
    assert np.array_equal(loaded.free_space.centres(), flat_map.free_space.centres())
    assert loaded.cell_size == flat_map.cell_size
    assert np.array_equal(loaded.survey.noise, flat_map.survey.noise)


def test_version_1_still_opens():
    ndt = NdtMap.load(RELEASED)
    assert (ndt.cell_size, ndt.counts.tolist()) == (0.5, [2, 1])
    assert np.allclose(ndt.means, [[1.2, 0.1, 0.1], [0.1, 3_948_996.25, 0.1]], rtol=0, atol=1e-9)
    assert np.isclose(ndt.cells.scatters[0, 0], 0.01)
    assert ndt.viewpoint.tolist() == [0, 0, 0] and ndt.free_space.centres().tolist() == [[0.5] * 3]


def test_version_1_with_a_survey_still_opens():
    whole = RELEASED.with_name("map_v1_surveyed.ndt").read_bytes()
    ndt = decode_map(whole)
    route, found, noise, *_ = ndt.survey
    assert (route.tolist(), noise.tolist()) == ([[1, 2, 0]], [0.01, 0.02])
    assert (found.delay, found.travel_scale, found.turn_scale, found.veer) == (
        0.02,
        1.01,
        0.98,
        0.005,
    )
    assert (found.stated_mount[0, 3], found.mount[0, 3], found.distortion[49]) == (0.1, 0.11, 0.002)
    shifted = decode_map(encode_map(ndt.transform(planar_pose(1, 0, 0)))).survey
    assert shifted.route.tolist() == [[2, 2, 0]] and shifted.calibration.delay == 0.02


@given(st.data())
def test_any_cut_or_changed_byte_is_refused(data):
    whole = RELEASED.read_bytes()
    at = data.draw(st.integers(0, len(whole) - 1))
    changed = whole[:at] + bytes([whole[at] ^ data.draw(st.integers(1, 255))]) + whole[at + 1 :]
    for damaged in (whole[:at], changed):
        with pytest.raises(InputError):
            decode_map(damaged)


def test_refusals_name_the_cause(tmp_path):
    whole, huge = RELEASED.read_bytes(), b'{"arrays": [["counts", "<f8", [9000000000]]]}'
    for content, cause in [
        (b"ply\n", "not an ndt_loc map"),
        (whole[:8] + struct.pack("<I", 99) + whole[12:], "version 99"),
        (whole[:12] + struct.pack("<I", len(huge)) + huge, "describes 72,000,000"),
    ]:
        (tmp_path / "bad.ndt").write_bytes(content)
        with pytest.raises(InputError, match=f"bad.ndt.*{cause}"):
            NdtMap.load(tmp_path / "bad.ndt")


@pytest.mark.parametrize("on_full", ["SIG_IGN", "SIG_DFL"], ids=["disk full", "killed"])
def test_a_failed_save_leaves_the_previous_file(flat_map_file, tmp_path, on_full):
    path = tmp_path / "map.ndt"
    path.write_bytes(RELEASED.read_bytes())
    script = f"""
import resource, signal, ndt_loc
ndt = ndt_loc.NdtMap.load({str(flat_map_file)!r})
signal.signal(signal.SIGXFSZ, signal.{on_full})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
print("saving", flush=True)
ndt.save({str(path)!r})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "saving" in done.stdout and done.returncode != 0
    assert path.read_bytes() == RELEASED.read_bytes()
