"""Blocks: their sizes, and that they change no result."""

import numpy as np
import pytest

from sweepcore import sweep
from sweepcore.engine import sizing
from sweepcore.engine.engine import Engine
from sweepcore.inputs.grid import into_blocks
from tests.helpers import FIG4, on_network


@pytest.mark.parametrize("time", [{"dt": 0.5}, {"method": "adaptive"}], ids=["rk4", "adaptive"])
@pytest.mark.slow
@pytest.mark.usefixtures("tuned")
def test_blocks_workers_axis_order_and_neighbours_change_no_bit(time, monkeypatch, kernel_form):
    rng = np.random.default_rng(4)
    tables = FIG4 | {"time": {"stop": 200, **time}}
    axes = {"mu": rng.uniform(0, 0.8, 37), "dtau": rng.uniform(1, 100, 9)}
    whole = sweep(**tables, axes=axes, workers=1)
    for size, workers in ((5, 3), (64, 2)):
        monkeypatch.setattr(sizing, "block_size", lambda *_, size=size: size)
        assert sweep(**tables, axes=axes, workers=workers).identical(whole)
    assert sweep(**tables, axes=dict(reversed(axes.items()))).transpose("mu", "dtau").equals(whole)
    alone = sweep(**tables, axes={name: values[3:4] for name, values in axes.items()})
    assert alone.effect.item() == whole.effect[3, 3].item()


@pytest.mark.parametrize(
    ("axis", "timed", "share"), [("dtau", 0.3, 0.3), ("dtau", 0, 1 / 8), ("dtau", 2, 1), ("K_A", 0.3, 1)]
)
def test_a_real_block_corrects_the_cost_of_a_long_sweep_whose_stops_move(axis, timed, share, monkeypatch):
    costs = []
    monkeypatch.setattr(sizing, "block_size", lambda job, shape, cost, workers: costs.append(cost) or 128)
    monkeypatch.setattr(Engine, "time_per_point", lambda self, grid, blocks: timed * self.seconds_per_point)
    axes = {"mu": np.linspace(0, 0.8, 64), axis: np.linspace(10, 100, 64)}
    sweep(**FIG4 | {"time": {"stop": 200, "dt": 0.5}}, axes=axes, workers=1)
    assert costs[-1] / costs[0] == pytest.approx(share)


def test_a_shared_baseline_runs_once(monkeypatch):
    from sweepcore.engine.launch import Launcher

    counts, call = [], Launcher.__call__
    monkeypatch.setattr(
        Launcher,
        "__call__",
        lambda self, batch: counts.append(len(batch.skip)) or call(self, batch),
    )
    monkeypatch.setattr(sizing, "block_size", lambda *_: 20)
    axes = {"t_f": [200, 210, 220, 230], "mu": np.linspace(0, 0.5, 20)}
    sweep(
        **FIG4
        | {
            "baseline": {"fragmented": 0, "t_f": 200},
            "time": {"stop": 200, "dt": 1, "estimate_error": False},
        },
        axes=axes,
        workers=1,
    )
    # After the two runs that time a sample: four blocks, and one control.
    assert counts[2:] == [20] * 5


@pytest.mark.slow
def test_a_neighbours_window_changes_no_bit_on_a_network():
    # RK4 has one copy of its loop with the integral and one without, and a lane's neighbours choose between them.
    ring = (np.eye(5) + np.roll(np.eye(5), 1, 1)) / 2
    outputs = {"left": "final(I)", "recovered": "integral(sum(gamma * I), 1, until)"}
    time = {"stop": 20, "dt": 0.25}
    whole, alone = (on_network(100, ring, outputs, time=time, axes={"until": x}) for x in ([2, 20], [2]))
    # Both land on the same times, as the steps divide every window.
    assert whole.sel(until=[2]).equals(alone)


@pytest.mark.parametrize(("size", "box"), [(5, (1, 5)), (45, (1, 32)), (250, (2, 100)), (3500, (32, 100))])
def test_blocks_are_cut_at_whole_tiles_and_cover_the_grid(size, box):
    blocks, covered = into_blocks((50, 100), size, tile=16), np.zeros((50, 100), int)
    for block in blocks:
        covered[block] += 1
    assert (blocks.box, (covered == 1).all()) == (box, True)
