"""What is read from a track file, and what is said or refused."""

from pathlib import Path

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose

from trackbus.launch import BadInput, load, run

STRAIGHT = [f"{t},7,{10 * t},{5 * t}" for t in range(40)]  # time, track, x, y
KNOT = 1852 / 3600


def scenario(header, rows, top=None, q=0.0, **keys):
    Path("t.csv").write_text("\n".join([header, *rows]) + "\n")
    document = {
        "models": {"m": {"modes": [{"motion": "cv", "q": q}]}},
        "trackers": {"t": {"file": "t.csv", "model": "m"} | keys},
    }
    Path("s.toml").write_text(tomli_w.dumps(document | (top or {})))
    return load("s.toml")


def played(*arguments, **keys):
    result = run(scenario(*arguments, **keys))
    return result.tracks("t"), " ".join(result.summary["notes"])


def each(cells, **odd):
    """The straight track with these cells, and others at the times `t3=...`."""
    return [f"{row},{odd.get(f't{t}', cells)}" for t, row in enumerate(STRAIGHT)]


def times_of(tracks, number):
    return tracks["time"][tracks["track"] == number].tolist()


def test_a_whole_covariance_is_kept_and_predicted_as_it_stands():
    pairs = "cov_x_x,cov_x_y,cov_x_vx,cov_x_vy,cov_y_y,cov_vx_y,cov_y_vy,var_vx,cov_vx_vy,sigma_vy"
    rows = each("10,5,9,1,2,0,16,0,3,1,0.5,2")
    tracks, _ = played(f"time,track,x,y,vx,vy,{pairs}", rows, {"score_every": 0.5})
    P = np.array([[9, 1, 2, 0], [1, 16, 0, 3], [2, 0, 1, 0.5], [0, 3, 0.5, 4]])
    F = np.kron([[1, 0.5], [0, 1]], np.eye(2))
    assert_allclose(tracks["cov"][:2], [P, F @ P @ F.T])
    assert set(tracks["track"]) == {7}


def test_variances_alone_are_predicted_at_their_worst():
    top = {"score_every": 0.5}
    tracks, _ = played("time,track,x,y,vx,vy", each("10,5"), top, sigma=[3, 4, 1, 2])
    assert_allclose(tracks["cov"][1], np.diag([3.5, 5, 1, 2]) ** 2, atol=1e-6)
    assert_allclose(tracks["mean"][1], [5, 2.5, 10, 5])


def test_part_of_a_covariance_is_used_by_whole_blocks():
    header = "time,track,x,y,vx,vy,cov_x_y,cov_x_vx"
    tracks, notes = played(header, each("10,5,6,1"), sigma=[3, 4, 1, 2])
    assert (tracks["cov"][0, 0, 1], tracks["cov"][0, 0, 2]) == (6, 0)
    assert "ignored cov_x_vx" in notes


def test_sigmas_and_covariances_have_the_units_of_their_columns():
    rows = [f"{t},{t / 100},0,0.003,16e-6,6e-6" for t in range(5)]
    tracks, _ = played("time,x (km),y (km),sigma_x,cov_y_y,cov_x_y (km^2)", rows)
    assert_allclose(tracks["cov"][0, :2, :2], [[9, 6], [6, 16]])
    with pytest.raises(BadInput, match=r"cov_x_y is in 'ft\^2'"):
        scenario("time,x (km),y (km),sigma_x,cov_y_y,cov_x_y (ft^2)", rows)


@pytest.mark.parametrize("odd", ["-3,4,0", "0,4,0", "3,4,13", "3,4,12", ",4,0", "inf,4,0"])
def test_a_row_with_no_sound_covariance_is_left_out(odd):
    header = "time,track,x,y,sigma_x,sigma_y,cov_x_y"
    tracks, notes = played(header, each("3,4,0", t9=odd))
    assert "left out 1 row whose covariance is missing or not positive definite (line 11)" in notes
    assert tracks["cov"][9, 0, 0] > 9
    with pytest.raises(BadInput, match="line 2: the covariance is missing or not positive"):
        scenario(header, each(odd, t9="3,4,0"))


def test_the_scenarios_sigma_serves_where_the_file_has_none():
    tracks, notes = played("time,track,x,y,sigma_x", each("3", t9=""), sigma=[7, 8])
    assert_allclose(tracks["cov"][8:10, 0, 0], [9, 49])
    assert_allclose(tracks["cov"][:, 1, 1], 64)
    assert "took the scenario's `sigma` in 1 row" in notes
    with pytest.raises(BadInput, match="nothing says how accurate y is"):
        scenario("time,track,x,y,sigma_x", each("3"))


@pytest.mark.parametrize("columns", [{}, {"speed": "SOG_knots", "course": "COG"}])
def test_speed_and_course_are_read_as_ais_writes_them(columns):
    speed, course = np.hypot(10, 5) / KNOT, np.degrees(np.arctan2(10, 5))
    rows = each(f"{speed},{course}", t8=f"102.3,{course}", t9=f"{speed},360")
    tracks, notes = played("time,track,x,y,SOG_knots,COG", rows, sigma=[1] * 4, columns=columns)
    assert_allclose(tracks["mean"][:, 2:], [[10, 5]] * 40)
    assert "estimated the velocity from the positions in 2 rows" in notes
    assert "do not lead" not in notes


@pytest.mark.parametrize("cells", ["21.7,63.4", "11.2,26.6", "11.2,1.107"])
def test_a_velocity_in_the_wrong_unit_or_convention_gets_a_note(cells):
    assert "do not lead" in played("time,track,x,y,speed,course", each(cells), sigma=[1] * 4)[1]


def test_a_course_is_from_the_north_of_its_own_place():
    """The meridians at 60 degrees north converge by sin(60°) of their difference in longitude."""
    top = {"geodetic_origin": [60, 0, 0]}
    tracks, _ = played("time,lat,lon,speed,course", ["0,60,1,10,0"], top, sigma=[1] * 4)
    assert tracks["mean"][0, 2] == pytest.approx(-10 * np.sin(np.pi / 3) * np.sin(np.pi / 180))


def test_velocities_are_estimated_from_earlier_rows_alone(rng):
    rows = [f"{t},{10 * t + x},{y}" for t, (x, y) in enumerate(rng.normal(size=(30, 2)))]
    whole, notes = played("time,x,y", rows, q=0.1, sigma=[1, 1])
    part, _ = played("time,x,y", rows[:12], q=0.1, sigma=[1, 1])
    for key in ("mean", "cov"):
        assert_allclose(whole[key][:12], part[key])
    assert whole["cov"][1, 2, 2] == pytest.approx(2 + 0.1 / 3)
    assert "estimated vx, vy from the positions, since the file has none" in notes


def test_velocities_with_no_sigma_are_not_trusted():
    tracks, notes = played("time,track,x,y,vx,vy", each("0,0"), sigma=[1, 1])
    assert_allclose(tracks["mean"][1:, 2:], [[10, 5]] * 39)
    assert "the file's have no sigma" in notes


def test_in_a_file_of_scans_a_track_ends_with_its_rows():
    times = [*range(5, 10), *range(11, 15), *range(30, 35)]
    rows = STRAIGHT + [f"{t},8,0,900" for t in times]
    tracks, notes = played("time,track,x,y", rows, {"duration": 60}, sigma=[1, 1])
    assert times_of(tracks, 8) == [*range(5, 15), *range(30, 35)]
    assert times_of(tracks, 7) == list(range(41))  # until its next row is overdue
    assert "began a track anew in 1 row" in notes


def test_a_track_with_its_own_schedule_lingers_for_about_its_usual_gap():
    rows = STRAIGHT + [f"{t + 0.5},{n},0,{n}00" for n in (8, 9) for t in (0, 6, 12, 18)]
    tracks, _ = played("time,track,x,y", rows, sigma=[1, 1])
    assert times_of(tracks, 8) == list(range(1, 28))
    tracks, _ = played("time,track,x,y", rows, sigma=[1, 1], delete_after=2)
    assert times_of(tracks, 8) == [1, 2, 7, 8, 13, 14, 19, 20]


def test_shared_labels_are_scored_against_their_own_targets():
    targets = {n: {"legs": [], "position": [0, y]} for n, y in (("b", 0), ("a", 50))}
    rows = [f"{t},{n},3,{y + 4}" for t in range(5, 9) for n, y in (("a", 50), ("b", 0))]
    loaded = scenario("time,target,x,y", rows, {"targets": targets}, sigma=[3, 4])
    result = run(loaded)
    assert result.summary["estimators"]["t"]["position_rmse"] == pytest.approx(5)
    assert result.tracks("t")["time"][0] == 5  # the simulation's seconds
    with pytest.raises(BadInput, match=r"no label in .* names a target"):
        scenario("time,target,x,y", ["0,c,0,0", "0,d,9,9"], {"targets": targets}, sigma=[3, 4])


def test_heights_with_their_sigmas_make_the_scenario_3d():
    tracks, _ = played("time,track,x,y,z,sigma_x,sigma_y,sigma_z", each("90,1,1,2"))
    assert_allclose(tracks["mean"][-1], [390, 195, 90, 10, 5, 0])


def test_one_of_several_estimators_is_chosen():
    header = "estimator,time,x,y"
    rows = [f"{name},{t},{x},0" for name, x in (("t", 1), ("u", 2), ("v", 3)) for t in range(3)]
    assert played(header, rows, sigma=[1, 1])[0]["mean"][0, 0] == 1
    assert played(header, rows, sigma=[1, 1], estimator="u")[0]["mean"][0, 0] == 2
    assert played(header, rows[6:], sigma=[1, 1])[0]["mean"][0, 0] == 3
    with pytest.raises(BadInput, match=r"no rows are of the estimator 't'.*u, v"):
        scenario(header, rows[3:], sigma=[1, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensors": ["s"]}, "sensors: applies only without `file`"),
        ({"smooth": True}, "smooth: applies only without `file`"),
        ({"sigma": [1] * 5}, "sigma: has 5 numbers"),
        ({"correlated": True}, "has no whole covariance"),
        ({"columns": {"sigma_q": "x"}}, "unknown column"),
        ({"estimator": "a"}, "no column 'estimator'"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        scenario("time,track,x,y", STRAIGHT, **{"sigma": [1, 1]} | keys)


def test_several_tracks_with_no_column_for_them_are_refused():
    rows = STRAIGHT + [f"{t},8,0,900" for t in range(40)]
    with pytest.raises(BadInput, match="name the column of tracks"):
        scenario("time,number,x,y", rows, sigma=[1, 1])
