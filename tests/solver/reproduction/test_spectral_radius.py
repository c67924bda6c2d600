"""`spectral_radius(M)` in parameters and outputs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import InputError, sweep


def with_matrix(matrix, **parameters):
    return {
        "groups": {"age": list(range(len(matrix))), "sex": ["f", "m"]},
        "parameters": {
            "C": {"by": ["age", "age"], "default": matrix},
            "w": {"by": "sex", "default": [1, 3]},
            "k": 1,
        }
        | parameters,
        "states": {"x": {"initial": 1, "rate": "-x"}},
    }


@pytest.mark.parametrize("size", [2, 7, 150])
def test_matrices_of_any_sign_that_follow_an_axis_or_a_group(size):
    matrix, k = np.random.default_rng(size).uniform(0, 1, (size, size)), np.array([-0.7, 0, 2])
    outputs = {
        "multiple": "spectral_radius(k * C)",
        "shifted": "spectral_radius(C + k)",
        "by_sex": "spectral_radius(w * C + k)",
        "scaled": "q",
    }
    result = sweep(with_matrix(matrix, q="2 / spectral_radius(C)"), axes={"k": k}, outputs=outputs)

    def radius(x):
        return abs(np.linalg.eigvals(x)).max()

    assert_allclose(result.multiple, abs(k) * radius(matrix), 1e-10)
    assert_allclose(result.scaled, 2 / radius(matrix), 1e-10)
    assert_allclose(result.shifted, [radius(matrix + x) for x in k], 1e-10)
    assert_allclose(result.by_sex, [[radius(w * matrix + x) for w in (1, 3)] for x in k], 1e-10)


def test_a_leslie_matrix_far_from_symmetric_keeps_its_digits():
    matrix = np.eye(30, k=-1) * 1e-3
    matrix[0, -1] = 1e87
    assert_allclose(sweep(with_matrix(matrix), outputs={"y": "spectral_radius(C)"}).y, 1, 1e-12)


@pytest.mark.parametrize(
    ("text", "words"), [("spectral_radius(w)", "takes a matrix"), ("final(spectral_radius(C * x))", "use Rt")]
)
def test_what_is_no_fixed_matrix_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        sweep(with_matrix(np.eye(2)), time={"stop": 1}, outputs={"y": text})
