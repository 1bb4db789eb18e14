import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ndt_loc import InputError, read_cloud
from ndt_loc.io.clouds.formats import write_cloud
from ndt_loc.io.clouds.lzf import decompress
from ndt_loc.io.clouds.pcd import encode_pcd, parse_pcd
from ndt_loc.io.clouds.ply import encode_ply, parse_ply

FILES = {
    "ascii_v05.pcd": (397, 0.0054216, 0.11349, 0.040749),
    "ascii_crlf.pcd": (3400, -16.77668, 21.28824, 30.91944),
    "ascii_padding_field.pcd": (1397, -0.15265, 0.0388, 0.691),
    "ascii_rgb_float.pcd": (213, 0.93773, 0.33763, 0),
    "binary_rgb_trailing_bytes.pcd": (213, 0.93773, 0.33763, 0),
    "compressed_rgb.pcd": (213, 0.93773, 0.33763, 0),
    "ascii_zero_points.pcd": (0,),
    "compressed_viewpoint.pcd": (12909, -0.9619, 0.2466, 0),
    "compressed_organized_nan.pcd": (249931, -1.053547, -0.76704, 1.904),
    "compressed_utm_coords.pcd": (7492, 513866.5, 5403125, 310.77),
    "little_endian.ply": (2929, 24.6763, -1.88592, 3.53916),
    "big_endian.ply": (50, -3.562626, -0.627972, 0.613591),
    "ascii_mesh_colors.ply": (6, 0.5, 0, 0.5),
    "no_header_6col.xyz": (6, 0.5, 0, 0.5),
    "header.csv": (6, 0.5, 0, 0.5),
}


@pytest.mark.parametrize("name", FILES)
def test_files_from_other_tools(data, name):
    points, (count, *first) = read_cloud(data / "formats" / name), FILES[name]
    assert points.shape == (count, 3) and np.allclose(
        points[:1].ravel(), first, rtol=1e-6, atol=1e-5
    )


@pytest.mark.parametrize("name", ["cloud.pcd", "cloud.ply"])
@pytest.mark.parametrize("offset", [0.0, 3_948_996.0])
def test_written_clouds_keep_their_precision(tmp_path, name, offset):
    points = np.random.default_rng(0).normal(size=(50, 3)) + offset
    write_cloud(points, tmp_path / name)
    assert np.abs(read_cloud(tmp_path / name) - points).max() < 1e-6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 3\r\n\r\n4 5 6\r\n",
        "x,y,z\n1.5,2,3\nnan,0,0\n4,5,6",
        "id;Z;Y;X\n7;3;2;1,5\n8;6;5;4\n",
        '"x"\t"y"\t"z"\r1.5\t2\t3\r# note\r4\t5\t6\r',
        "2\n1.5 2 3 99\n4 5 6 99\n",
        "FIELDS x y z\r\nPOINTS 2\r\nDATA ascii\r\n1.5 2 3\r\n4 5 6\r\n",
    ],
)
def test_text_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "cloud.txt").write_bytes(text.encode(encoding))
    assert read_cloud(tmp_path / "cloud.txt").tolist() == [[1.5, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1 2 3\n4 5\n", "line 2: 2 values"),
        (b"1 2 3\n4 five 6\n", "line 2: 'five'"),
        (b"", "no points"),
        (b"FIELDS x y z\nPOINTS 9000000000\nDATA binary\n", "beyond the limit"),
        (b"FIELDS x y z\nPOINTS 2\nDATA ascii\n1 2 3\n", "promises 2 points"),
        (b"FIELDS a b\nPOINTS 0\nDATA ascii\n", "fields x, y and z"),
        (encode_pcd(np.ones((9, 3)))[:-5], "truncated"),
        (encode_ply(np.ones((9, 3)))[:-5], "truncated"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, cause):
    (tmp_path / "cloud").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_cloud(tmp_path / "cloud")


def test_lzf_repeats_what_it_has_just_written():
    assert (
        bytes(decompress(bytes([1, 97, 98, 0b01100000, 1, 0b11100000, 1, 0]), 17))
        == b"abababa" + b"a" * 10
    )
    with pytest.raises(InputError):
        decompress(bytes([0, 97, 0b01100000, 5]), 6)


@given(st.integers(0, 150), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_header_gives_points_or_an_input_error(at, junk, cut):
    for encode, parse in (
        (encode_pcd, parse_pcd),
        (encode_ply, lambda data: parse_ply(data, True)[0]),
    ):
        whole = encode(np.ones((4, 3)))
        with contextlib.suppress(InputError):
            assert parse(whole[:at] + junk + whole[at + cut :]).shape[1] == 3
