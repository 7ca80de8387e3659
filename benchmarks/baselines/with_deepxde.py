"""The paper's 1D Brownian problem in DeepXDE, on PyTorch, with the settings of `--method paper`.

It has its own `Data` class, since `TimePDE` would also differentiate the network twice at every data point.

Arguments: PROBLEM DATA.csv STEPS
"""

import json
import os
import sys
from time import perf_counter

import numpy as np

from .problems import case_of, read_csv

os.environ["DDE_BACKEND"] = "pytorch"

import deepxde as dde  # noqa: E402
import torch  # noqa: E402

TAU, BATCH, POINTS, NODES = 100, 1000, 1000, 301


class ParticleData(dde.data.Data):
    """Fresh residual points and a minibatch for each step."""

    def __init__(self, snapshots: dict[float, np.ndarray], unknowns: list[torch.Tensor]) -> None:
        self.unknowns, self.rng = unknowns, np.random.default_rng(0)
        pooled = np.concatenate(list(snapshots.values()))
        low, high = pooled.min() - np.ptp(pooled) / 10, pooled.max() + np.ptp(pooled) / 10
        self.corners = (low, min(snapshots)), (high, max(snapshots))
        self.rows = [_stamped(cloud[:, 0], time) for time, cloud in snapshots.items()]
        self.grid = torch.cat([_stamped(np.linspace(low, high, NODES), time) for time in snapshots])
        self.spacing = (high - low) / (NODES - 1)

    def losses(
        self,
        targets: None,
        outputs: torch.Tensor,
        loss_fn: None,
        inputs: torch.Tensor,
        model: dde.Model,
        aux: None = None,
    ) -> list[torch.Tensor]:
        c0, c1, c2, c3, sigma = self.unknowns
        x, p = inputs[:, :1], outputs
        p_x, p_t = (dde.grad.jacobian(p, inputs, j=axis) for axis in (0, 1))
        p_xx = dde.grad.jacobian(p_x, inputs, j=0)
        drift, slope = c0 + x * (c1 + x * (c2 + x * c3)), c1 + x * (2 * c2 + 3 * x * c3)
        residual = p_t + slope * p + drift * p_x - sigma**2 / 2 * p_xx
        batch = [rows[torch.randint(len(rows), (BATCH,))] for rows in self.rows]
        at_rows, at_nodes = model.net(torch.cat([*batch, self.grid])).split([BATCH * len(batch), len(self.grid)])
        mass = torch.trapezoid(at_nodes.reshape(-1, NODES), dx=self.spacing).sum()
        return [TAU * residual.square().mean(), mass - at_rows.log().sum() / BATCH]

    def train_next_batch(self, batch_size: int | None = None) -> tuple[np.ndarray, None]:
        return self.rng.uniform(*self.corners, (POINTS, 2)).astype(np.float32), None

    def test(self) -> tuple[np.ndarray, None]:
        return self.train_next_batch()


class Recorder(dde.callbacks.Callback):
    """Keeps σ from the trap at 0, and notes the clock and the parameters."""

    def __init__(self, unknowns: list[torch.Tensor], every: int) -> None:
        super().__init__()
        self.unknowns, self.every, self.notes = unknowns, every, []

    def on_epoch_end(self) -> None:
        self.unknowns[-1].data.clamp_(min=1e-3)
        if (step := self.model.train_state.step) % self.every == 0:
            self.notes.append((step, perf_counter(), [unknown.item() for unknown in self.unknowns]))


def _stamped(x: np.ndarray, time: float) -> torch.Tensor:
    return torch.tensor(np.column_stack([x, np.full(len(x), time)]), dtype=torch.float32)


def main(problem: str, path: str, steps: int) -> dict:
    """On one thread or on all, whichever a few steps show to be faster."""
    snapshots, paces = read_csv(path), {}
    for threads in {1, torch.get_num_threads()}:
        torch.set_num_threads(threads)
        paces[threads] = train(problem, snapshots, 8)["step_seconds"]
    torch.set_num_threads(min(paces, key=paces.__getitem__))
    return train(problem, snapshots, steps) | {"threads": torch.get_num_threads()}


def train(problem: str, snapshots: dict[float, np.ndarray], steps: int) -> dict:
    dde.config.set_random_seed(0)
    unknowns = [dde.Variable(start) for start in (0.0, 0.0, 0.0, 0.0, 1e-3)]
    network = dde.nn.FNN([2, 20, 20, 20, 20, 1], "tanh", "Glorot normal")
    network.apply_output_transform(lambda _, raw: torch.nn.functional.softplus(raw))
    model = dde.Model(ParticleData(snapshots, unknowns), network)
    model.compile("adam", lr=1e-4, external_trainable_variables=unknowns, verbose=0)
    recorder = Recorder(unknowns, max(steps // 100, 1))
    model.train(iterations=steps, display_every=steps, callbacks=[recorder], verbose=0)
    done, clock = np.diff([note[:2] for note in recorder.notes], axis=0).T
    path_taken = [(step, dict(zip(case_of(problem).truth, values, strict=True))) for step, _, values in recorder.notes]
    return {"steps": steps, "step_seconds": np.median(clock / done), "path": path_taken}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
