"""Landscapes: coordinates, distances, matrices from per-patch values, and an axis over patches."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.spatial.distance import cdist

import sweepcore
from sweepcore import InputError, sweep
from tests.helpers import ode, plan_of

PLACES = np.array([[0, 0], [3, 0], [3, 4], [8, 1], [5, 5.0]])
AREAS = np.array([2, 1, 4, 3, 0.5])
DISTANCES = cdist(PLACES, PLACES)
NETWORK = {
    "population": AREAS.tolist(),
    "patches": list("abcde"),
    "coordinates": {"x": PLACES[:, 0].tolist(), "y": PLACES[:, 1].tolist()},
}
STILL = ode(x=(0, 0))
CAPACITY = "spectral_radius(exp(-distance / 2) * (distance > 0) * rows(area) * columns(area))"


def capacity(areas):
    return np.linalg.eigvalsh(np.exp(-DISTANCES / 2) * (DISTANCES > 0) * np.outer(areas, areas))[-1]


def test_distances_on_a_plane_and_matrices_of_values():
    result = sweep(STILL, network=NETWORK, outputs={"d": "distance", "ratio": "rows(N) / columns(N^2)"})
    assert_allclose(result.d, DISTANCES)
    assert_allclose(result.ratio, np.outer(AREAS, AREAS**-2))


def test_distances_on_the_globe_are_in_km():
    longitude, latitude = [0, 90, -180, 179.9, 10], [0, 0, 0, 45, 90]
    network = {"population": [1] * 5, "coordinates": {"longitude": longitude, "latitude": latitude}}
    a, b = np.radians([longitude, latitude])
    chords = cdist(*[np.c_[np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b)]] * 2)
    assert_allclose(
        sweep(STILL, network=network, outputs={"d": "distance"}).d, 2 * 6371.0088 * np.arcsin(chords / 2)
    )


def test_coordinates_come_from_files_frames_and_parameters_by_label(here):
    frame = pd.DataFrame(PLACES - 2, list("abcde"), ["east", "north"]).rename_axis("site").iloc[::-1]
    frame.to_csv("sites.csv")
    by_file = {key: {"file": "sites.csv", "column": title} for key, title in zip("xy", frame, strict=True)}
    for coordinates in (by_file, {"x": frame.east, "y": frame.north}):
        result = sweep(STILL, network=NETWORK | {"coordinates": coordinates}, outputs={"d": "distance"})
        assert_allclose(result.d, DISTANCES)
    line = NETWORK | {"coordinates": {"x": "gap * patch_number", "y": 0}}
    result = sweep(STILL, network=line, axes={"gap": [1, 2.5]}, outputs={"d": "largest(distance)"})
    assert_allclose(result.d, [4, 10])


def test_a_frame_may_hold_both_coordinates():
    frame = pd.DataFrame(PLACES, list("abcde"), ["x", "y"]).iloc[::-1]
    result = sweep(STILL, network=NETWORK | {"coordinates": frame}, outputs={"d": "distance"})
    assert_allclose(result.d, DISTANCES)


def test_rows_and_columns_along_a_group():
    model = STILL | {"groups": {"age": 4}, "define": {"v": "position(age)"}}
    result = sweep(model, network=NETWORK, outputs={"m": "rows(v) - columns(v * N, age)"})
    ages = np.arange(1, 5)
    assert_allclose(result.m.transpose("patch", "age", "age_2"), ages[:, None] - AREAS[:, None, None] * ages)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_an_axis_has_each_patch_in_turn_and_a_control_has_none_or_one(name, here):
    model = STILL | {"define": {"area": "N * (patch != lost)"}}
    outputs = {"capacity": CAPACITY, "control": "baseline(capacity)"}
    right = [capacity(AREAS * (np.arange(5) != i)) for i in range(5)]
    for label, control in (("none", capacity(AREAS)), ("c", right[2])):
        tables = {"axes": {"lost": {"each": "patch"}}, "baseline": {"lost": label}, "outputs": outputs}
        result = sweep(model, network=NETWORK, **tables, out=name, force=True)
        assert_array_equal(result.lost, list("abcde"))
        assert_allclose(result.capacity, right)
        assert_allclose(result.control, control)
        result.close()


def test_an_axis_over_a_group_compares_labels_and_not_their_numbers():
    model = STILL | {
        "groups": {"dose": [3, 1, 2]},
        "parameters": {"gain": {"by": "dose", "default": [10, 20, 30]}},
    }
    outputs = {"y": "sum(gain * (given == dose))", "is_3": "given == 3", "place": "position(given)"}
    result = sweep(model, axes={"given": {"each": "dose"}}, outputs=outputs)
    assert_array_equal([result.is_3, result.place], [[1, 0, 0], [1, 2, 3]])
    assert result.y.to_series().to_dict() == {"3": 10, "1": 20, "2": 30}


def test_a_sweep_with_such_an_axis_can_be_extended(here):
    def run(values, **options):
        axes = {"lost": {"each": "patch"}, "k": values}
        return sweep(
            STILL,
            network=NETWORK,
            axes=axes,
            outputs={"y": "k * sum(N * (patch == lost))"},
            out="a.nc",
            **options,
        )

    run([1]).close()
    assert_allclose(run([1, 2], extend=True).y, np.outer(AREAS, [1, 2]))


def test_links_that_close_at_their_own_rates():
    """Each link is open until a time that falls with its length, so the solution is a product of exponentials."""
    model = ode(x=([1, 0, 0, 0, 0], "M @ x - (M @ 1) * x")) | {"define": {"M": "0.3 * (t < 9 - distance)"}}
    result = sweep(model, network=NETWORK, time={"stop": 7})
    right, times = np.eye(5)[0], np.unique(np.clip([0, *(9 - DISTANCES.ravel())], 0, 7))
    for begin, length in zip(times, np.diff(times), strict=False):
        links = 0.3 * (begin + length / 2 < 9 - DISTANCES)
        right = expm(length * (links - np.diag(links.sum(axis=1)))) @ right
    assert_allclose(result.x, right, 1e-7)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network": NETWORK | {"coordinates": {"x": 1}}}, "give x and y, or else longitude and latitude"),
        ({"network": NETWORK | {"coordinates": {"x": 1, "latitude": 1}}}, "give x and y"),
        (
            {"network": NETWORK | {"coordinates": {"longitude": 1, "latitude": [0, 0, 0, 5e6, 0]}}},
            "in degrees",
        ),
        ({"network": NETWORK | {"coordinates": {"x": [1, 2], "y": 0}}}, "2 values for 5 patches"),
        ({"network": {"population": [1, 2]}}, r"add coordinates = \{"),
        ({"network": None, "outputs": {"d": "rows(1)"}}, "by patch or by group"),
        ({"outputs": {"d": "distance * N"}}, r"rows\(v\) or columns\(v\)"),
        ({"axes": {"lost": {"each": "site"}}}, "no group 'site'"),
        ({"axes": {"patch": {"each": "patch"}}}, "another name"),
        (
            {"axes": {"lost": {"each": "patch"}}, "outputs": {"d": "2 * lost"}},
            "a label of patch, not a number",
        ),
        ({"network": NETWORK | {"coordinates": {"x": {"a": 1}, "y": 0}}}, "1 of the 5 patches"),
        ({"axes": {"lost": [1, 2]}, "outputs": {"d": "patch == lost"}}, 'each = "patch"'),
        ({"axes": {"lost": {"each": "patch"}}, "baseline": {"lost": "z"}}, 'a label of patch, or "none"'),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        plan_of({"model": STILL, "network": NETWORK, "outputs": {"d": "distance"}, **changes})


def map_of(result):
    (figure,) = sweepcore.plot(result, {"map": {"kind": "network", "value": "y"}})
    links, patches = figure.axes[0].collections
    return figure, links.get_segments(), patches.get_offsets()


def test_a_map_has_the_coordinates_and_the_links_of_a_dispersal_matrix():
    model = STILL | {"define": {"M": "(distance < 4.5) * rows(patch != lost)"}}
    result = sweep(model, network=NETWORK, axes={"lost": {"each": "patch"}}, outputs={"y": "sum(M @ N)"})
    figure, segments, points = map_of(result)
    assert_array_equal(points, PLACES)
    assert [link[:2] for link in json.loads(result.lost.links)] == [["a", "b"], ["b", "c"], ["c", "e"]]
    assert_array_equal(segments, PLACES[[[0, 1], [1, 2], [2, 4]]])
    assert not any("mean nothing" in text.get_text() for text in figure.axes[0].texts)


def test_a_map_without_coordinates_says_that_its_positions_mean_nothing():
    figure, _, _ = map_of(sweep(STILL, network={"population": [1, 2, 3]}, outputs={"y": "N"}))
    assert any("mean nothing" in text.get_text() for text in figure.axes[0].texts)
