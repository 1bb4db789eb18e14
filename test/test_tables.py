"""Headers, units and column orders, as other programs write them."""

import numpy as np
import pytest

from ndt_loc import InputError, read_cloud
from ndt_loc.geometry.transforms import pose_from_row
from ndt_loc.io.tables import rows
from ndt_loc.io.trajectory import looks_like_trajectory, read_trajectory

POINTS = np.array([[1.5, 2.25, -3.0], [4.0, 5.5, 6.75], [-7.25, 8.0, 9.5], [0.5, 0.25, 2.0]])
QUATERNIONS = np.array([[1, 2, 2, 4], [0, 3, 0, 4], [4, 2, 1, 2], [0, 0, 0, 5]]) / 5
STAMPS = 1305031098.5 + 0.25 * np.arange(4)
POSES = np.array([pose_from_row(row) for row in np.hstack([POINTS, QUATERNIONS])])
EUROC = (
    "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
)
ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
    f"field.pose.{part}.{axis}"
    for part, axes in (("position", "xyz"), ("orientation", "xyzw"))
    for axis in axes
)


def written(folder, head, row):
    """In `row`, X, Y and Z are millimetres, and a, b, c and w the quaternion."""
    lines = [head] if head else []
    for i, (t, point, quaternion) in enumerate(zip(STAMPS, POINTS, QUATERNIONS, strict=True)):
        values = dict(zip("xyzXYZabcw", [*point, *1000 * point, *quaternion], strict=True))
        ns = round(t * 100) * 10**7
        times = {"t": t, "ns": ns, "ms": ns // 10**6, "sec": ns // 10**9, "nsec": ns % 10**9}
        lines.append(row.format(i=i, **times, **values))
    (folder / "table.csv").write_text("\n".join(lines) + "\n")
    return folder / "table.csv"


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("id,x [m],y [m],z [m]", "{i},{x},{y},{z}"),
        ("id x [mm] y [mm] z [mm]", "{i} {X} {Y} {Z}"),
        ("X (mm);Y (mm);Z (mm);", "{X};{Y};{Z};"),
        ("z_mm,y_mm,x_mm", "{Z},{Y},{X}"),
        ("x y z [mm]", "{X} {Y} {Z}"),
        ('"intensity","Points:0","Points:1","Points:2"', "7,{x},{y},{z}"),
        ("Normals_0,Normals_1,Normals_2,Points_0,Points_1,Points_2", "0,0,1,{x},{y},{z}"),
        ("# t,x,y,z", "{t},{x},{y},{z}"),
        ("# t,x,y,z", "{t} {x} {y} {z}"),
        ("# columns: intensity x y z\n# made by a scanner", "7 {x} {y} {z}"),
        ("# the x y z of points", "{x} {y} {z} 1 2 3"),
        ("# x forward, y left, z up", "{x},{y},{z}"),
        ("# x[mm] y[mm] z[mm]", "{X} {Y} {Z} 1 2 3"),
        ("x,y,z,note", "{x},{y},{z},a;b"),
        ("# x y z in mm", "{X} {Y} {Z}"),
        ("# coordinates [mm]\n# voxels of 5 cm", "{X} {Y} {Z}"),
        ("x,y,z,unit", "{X},{Y},{Z},mm"),
        ("x,y,z,error in mm", "{x},{y},{z},3"),
        ("2024 survey of the hall\nID XCoord YCoord ZCoord", "7 {x} {y} {z}"),
        ("# t,x,y,z,left,right", "7,{x},{y},{z},0,0"),
        ("name,x,y,z", "Total station {i},{x},{y},{z}"),
        ("# units: mm", "{X} {Y} {Z}"),
        ("//X,Y,Z,Scalar field,Nx,Ny,Nz\n4", "{x},{y},{z},7,0,0,1"),
        ("//X Y Z R G B", "{x} {y} {z} 1 2 3"),
        ("time,x,y,z\ns,mm,mm,mm", "{t},{X},{Y},{Z}"),
        ("no;x;y;z\n;[mm];[mm];[m]", "{i};{X};{Y};{z}"),
        ("Point number\tPosition X\tPosition Y\tPosition Z", "{i}\t{x}\t{y}\t{z}"),
        ("name\tnote\tx\ty\tz", "pole {i}\t\t{x}\t{y}\t{z}"),
        (",x,y,z", "{i},{x},{y},{z}"),
        ("\tx\ty\tz", "{i}\t{x}\t{y}\t{z}"),
        (",0,1,2", "{i},{x},{y},{z}"),
        ("0,1,2", "{x},{y},{z}"),
        (",V1,V2,V3", "{i},{x},{y},{z}"),
        ('"x" "y" "z"', '"{i}" {x} {y} {z}'),
        ("#,x,y,z", "{x},{y},{z},"),
        ("Point,Northing,Easting,Elevation,Code", 'P{i},{y},{x},{z},"wall, north"'),
        ("Survey of the hall,,\n,,\nx,y,z", "{x},{y},{z}"),
        ("", "{x}\t\t{y}\t\t{z}"),
    ],
)
def test_a_cloud_is_read_by_its_header(tmp_path, head, row):
    path = written(tmp_path, head, row)
    assert np.allclose(read_cloud(path), POINTS) and not looks_like_trajectory(path)


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [
        ("lat,lon,alt", "{x},{y},{z}", "does not name x, y and z, only 'lat'"),
        ("# range azimuth elevation", "{x} {y} {z}", "does not name x, y and z"),
        ("a,b,c,d", "7,{x},{y},{z}", "does not name x, y and z"),
        ("x,y,intensity", "{x},{y},7", "does not name x, y and z"),
        ("x,y,z,x,y,z", "{x},{y},{z},0,0,1", "several columns"),
        ("x [deg],y [deg],z [m]", "{x},{y},{z}", "is in 'deg'"),
        ("x,y,z\ndeg,deg,deg", "{x},{y},{z}", "line 2: expected numbers, or one unit"),
        ("id x y z\nmm mm mm", "{i} {X} {Y} {Z}", "one unit for each column"),
        ("x,y,z", "1,5,2,5,3,5", "3 names, and the rows have 6"),
        ("# t x y z", "{t} {x} {y} {z} 7", "4 names, and the rows have 5"),
        ("", "{i},{x},{y},{z}", "an index or a time"),
        ("", "{t} {x} {y} {z}", "an index or a time"),
        ("x,y,z", "{x},{y},", "is empty"),
        ("# z is vertical and x y are level", "{x} {y} {z}", "give each column one name"),
        ("Hall (mm)\nx,y,z", "{X},{Y},{Z}", "mention mm"),
        ("# Punkt Rechts Hoch Höhe", "7 {x} {y} {z}", "does not name x, y and z"),
        ("# a,b,c,d\n# exported", "7,{x},{y},{z}", "does not name x, y and z"),
        ("", "{i}7,{x},{y},{z}", "an index or a time"),
        ("x;y;z", "1,234;{y};{z}", "different decimal marks"),
    ],
)
def test_an_unclear_cloud_is_refused(tmp_path, head, row, cause):
    with pytest.raises(InputError, match=cause):
        read_cloud(written(tmp_path, head, row))


def test_empty_cells_joined_files_and_a_total(tmp_path):
    (tmp_path / "a.csv").write_text(
        ",x,y,z\n0,,,\n1,1,2,3\n2,#DIV/0!,,\n,x,y,z\n0,4,5,6\nTotal,5,7,9\n"
    )
    assert read_cloud(tmp_path / "a.csv").tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("row", ["1.5 2 3", "1.5;2;3", "1,5;2;3;", '"1.5"|2|3', "1,5\t2\t3\ta.b"])
def test_no_separator_is_read_row_by_row(tmp_path, monkeypatch, row):
    monkeypatch.delattr(rows.Body, "_row_by_row")
    (tmp_path / "a.csv").write_text(f"{row}\n" * 60_000)
    assert np.array_equal(read_cloud(tmp_path / "a.csv"), np.tile([1.5, 2, 3], (60_000, 1)))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (EUROC, "{ns},{x},{y},{z},{w},{a},{b},{c}"),
        (
            EUROC + "".join(f", {v}_RS_R_{a} [m s^-1]" for v in ("v", "b_w", "b_a") for a in "xyz"),
            "{ns},{x},{y},{z},{w},{a},{b},{c}" + ",0" * 9,
        ),
        ("# timestamp tx ty tz qw qx qy qz", "{t} {x} {y} {z} {w} {a} {b} {c}"),
        ("# format: t qw qx qy qz x y z\n# by a tracker", "{t} {w} {a} {b} {c} {x} {y} {z}"),
        ("", "{ns} {x} {y} {z} {a} {b} {c} {w}"),
        ("# Zeit seit Start tx ty tz qx qy qz qw", "{t} {x} {y} {z} {a} {b} {c} {w}"),
        ("", "{ms} {x} {y} {z} {a} {b} {c} {w}"),
        (",timestamp,tx,ty,tz,qx,qy,qz,qw", "{i},{t},{x},{y},{z},{a},{b},{c},{w}"),
        (",0,1,2,3,4,5,6,7", "{i},{t},{x},{y},{z},{a},{b},{c},{w}"),
        (",x,y,z,qw,qx,qy,qz", "{t},{x},{y},{z},{w},{a},{b},{c}"),  # evo's data frame
        ("time;x;y;z;qx;qy;qz;qw\nms;mm;mm;mm;-;-;-;-", "{ms};{X};{Y};{Z};{a};{b};{c};{w}"),
        ("sec,nsec,x,y,z,qx,qy,qz,qw", "{sec},{nsec},{x},{y},{z},{a},{b},{c},{w}"),
        (ROSTOPIC, "5,{i},{ns},map,{x},{y},{z},{a},{b},{c},{w}"),
        ("t,x,y,z,qx,qy,qz,qw,vx,vy,vz,ok", "{t},{x},{y},{z},{a},{b},{c},{w},0,0,0,True"),
    ],
)
def test_a_trajectory_is_read_by_its_header(tmp_path, head, row):
    path = written(tmp_path, head, row)
    trajectory = read_trajectory(path)
    assert np.allclose(trajectory.stamps, STAMPS, rtol=0, atol=1e-6)
    assert np.allclose(trajectory.poses, POSES) and looks_like_trajectory(path)


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [
        ("", "{t:.2E} {x} {y} {z} {a} {b} {c} {w}", "line 2: .* seem rounded"),
        ("", "{ns},{x},{y},{z},{w},{a},{b},{c}", "qw could be first or last"),
        ("", "{ns},{x},{y},{z},{w},{a},{b},{c}" + ",0" * 9, "17 values.*EuRoC"),
        ("", "{i}00000000 {x} {y} {z} {a} {b} {c} {w}", "unit of its stamps is unclear"),
        ("t[ns] x y z qx qy qz qw", "{t} {x} {y} {z} {a} {b} {c} {w}", "unit of its stamps"),
        ("# t x y z q0 q1 q2 q3", "{t} {x} {y} {z} {w} {a} {b} {c}", "does not name qx"),
        ("t,x,y,z,roll,pitch,yaw,v", "{t},{x},{y},{z},0,0,1,0", "does not name qx"),
        ("t,time,x,y,z,qx,qy,qz,qw", "{i},{t},{x},{y},{z},{a},{b},{c},{w}", "one column as the"),
    ],
)
def test_an_unclear_trajectory_is_refused(tmp_path, head, row, cause):
    with pytest.raises(InputError, match=cause):
        read_trajectory(written(tmp_path, head, row))


@pytest.mark.parametrize("head", ["", "r11 r12 r13 tx r21 r22 r23 ty r31 r32 r33 tz"])
def test_kitti_rows(tmp_path, head):
    np.savetxt(tmp_path / "poses.txt", POSES[:, :3].reshape(-1, 12), header=head)
    assert np.allclose(read_trajectory(tmp_path / "poses.txt").poses, POSES)


def test_a_spreadsheets_error_in_the_first_row_drops_that_point(tmp_path):
    (tmp_path / "c.csv").write_text(
        "x,y,z,label\n#VALUE!,2.5,0.125,wall\n1.5,2,3,door\n4,5.5,6,a\n"
    )
    assert read_cloud(tmp_path / "c.csv").tolist() == [[1.5, 2, 3], [4, 5.5, 6]]
