"""The JSON that a result keeps of its sweep."""

import base64
import json

import numpy as np

from sweepcore.plan.record import as_json, unpacked
from tests.helpers import DECAY, plan_of


def test_long_axes_are_written_as_json_would_write_them():
    axes = {"k": np.linspace(1, 2, 10_001), "x0": np.linspace(3, 4, 10_002)}
    model = DECAY | {"description": 'é "\\', "states": {"x": {"initial": "x0", "rate": "-k * x"}}}
    tables = plan_of({"model": model, "axes": axes, "time": {"stop": 1}}).record.tables
    packed = {name: {"float64": base64.b64encode(x.tobytes()).decode()} for name, x in axes.items()}
    assert as_json(tables, sort_keys=True) == json.dumps(tables | {"axes": packed}, sort_keys=True)
    assert unpacked(as_json(tables))["axes"] == {name: x.tolist() for name, x in axes.items()}
