"""Two nodes that both publish odom → base."""

from ndt_loc.io.ros_data.one_source import OdometrySources


def accepted(places):
    sources = OdometrySources()
    rows = [(x, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0) for x in places]
    kept = [row[0] for i, row in enumerate(rows) if sources.accepts("odom", "base", i / 50, row)]
    return kept, sources.problem()


def test_they_are_named_and_one_is_kept_to():
    kept, problem = accepted([0.004 * i + 0.3 * (i % 2) for i in range(100)])
    assert "odom → base has two sources" in problem and "0.30 m" in problem
    assert kept[-40:] == [0.004 * i for i in range(20, 100, 2)]


def test_odometry_that_jumps_once_is_one_source():
    places = [0.004 * i + 2.0 * (i > 40) for i in range(100)]
    assert accepted(places) == (places, "")
