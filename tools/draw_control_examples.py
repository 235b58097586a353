"""Writes configs/odonoghue2012: seeded instances of the thesis's examples, whose data it omits."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.sparse.csgraph import connected_components

FOLDER = Path(__file__).resolve().parent.parent / "configs" / "odonoghue2012"
SIZES = ("small", "medium", "large")


class Draw:
    """One config, with its matrices in files beside it."""

    def __init__(self, name: str, seed: int) -> None:
        self.name, self.random = name, np.random.default_rng(seed)

    def file(self, label: str, values: np.ndarray, rows: str, columns: str) -> dict:
        index, header = (
            [f"{prefix}{i + 1}" for i in range(size)]
            for prefix, size in zip((rows, columns), values.shape, strict=True)
        )
        path = FOLDER / "data" / f"{self.name}-{label}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(values + 0.0, index, header)
        table.to_csv(path, index_label="name", float_format="%.5g")
        return {"file": f"data/{path.name}"}

    def definite(self, size: int) -> np.ndarray:
        root = self.random.standard_normal((size, size))
        return root @ root.T / size + 0.1 * np.eye(size)

    def marginal(self, size: int) -> np.ndarray:
        """A matrix whose largest eigenvalue has magnitude one."""
        matrix = self.random.standard_normal((size, size))
        return matrix / np.abs(np.linalg.eigvals(matrix)).max()

    def system(self, n: int, m: int, scale: float = 1.0) -> dict:
        """The dynamics, costs and limits of a box-constrained controller, with ||B|| = 1."""
        a, b = self.marginal(n), self.random.standard_normal((n, m))
        costs = {
            "xx": self.file("Q", scale * self.definite(n), "x", "x"),
            "uu": self.file("R", scale * self.definite(m), "u", "u"),
        }
        return {
            "dynamics": {
                "A": self.file("A", a, "x", "x"),
                "B": self.file("B", b / np.linalg.norm(b, 2), "x", "u"),
            },
            "costs": {"quadratic": costs},
            "constraints": {"input": {"min": -1, "max": 1}},
        }

    def market(self, n: int) -> dict:
        """Correlations of about -0.4 to 0.6, and deviations up to 10%."""
        common = self.random.uniform(0, 1, n) * np.where(self.random.random(n) < 0.8, 1, -1)
        covariance = self.definite(n) + np.outer(common, common)
        scale = np.sqrt(self.random.uniform(1e-4, 0.01, n) / covariance.diagonal())
        return self.file("covariance", covariance * np.outer(scale, scale), "a", "a")

    def write(self, title: str, **config: object) -> None:
        text = yaml.safe_dump({"version": 1, **config}, sort_keys=False, default_flow_style=None)
        note = "# The thesis omits its data, so this is a new seeded draw."
        (FOLDER / f"{self.name}.yaml").write_text(f"# O'Donoghue (2012), {title}.\n{note}\n{text}")


def listed(values: np.ndarray) -> list:
    return np.vectorize(lambda value: float(f"{value:.4g}"))(values).tolist()


def box_minmax() -> None:
    draw = Draw("box-minmax", 0)
    system = draw.system(8, 3)
    system["dynamics"]["noise"] = {"diagonal": 0.02}
    draw.write(
        "section 2.5.1: min-max control with a box on the input",
        horizon="infinite",
        discount={"factor": 0.9},
        **system,
        initial_covariance={"diagonal": 1},
        bound={"chain": 15, "methods": ["pointwise"], "paths": 32},
        policies=["mpc", "minmax"],
        simulation={"paths": 512},
    )


def box_iterated() -> None:
    draw = Draw("box-iterated", 1)
    system = draw.system(12, 4)
    system["dynamics"]["noise"] = {"diagonal": 0.25}
    draw.write(
        "section 3.6.2: iterated value functions with a box on the input",
        horizon="infinite",
        discount={"factor": 0.99},
        **system,
        initial=listed(20 * draw.random.standard_normal(12)),
        bound={"chain": 50},
        policies={"mpc": {}, "adp": {}, "single": {"type": "adp", "values": "single"}},
        simulation={"paths": 128, "periods": 500},
    )


def risk_limited() -> None:
    draw, n = Draw("risk-limited", 0), 8
    returns = {
        "model": "lognormal",
        "log_mean": listed(draw.random.normal(0, 0.04, n)),
        "log_covariance": draw.market(n),
    }
    draw.write(
        "section 2.5.2: a portfolio with a variance limit and no last period",
        horizon="infinite",
        discount={"factor": 0.96},
        returns=returns,
        initial_covariance={"diagonal": 1},
        costs={
            "spread": {"rate": listed(draw.random.uniform(0, 0.05, n))},
            "impact": {"coefficient": listed(draw.random.uniform(0.001, 0.02, n))},
        },
        constraints={"variance": {"max": 4}},
        bound={"chain": 40},
        policies=["mpc", "minmax", "adp"],
        simulation={"paths": 128, "periods": 150},
    )


def box(size: str, n: int, m: int, horizon: int) -> None:
    draw = Draw(f"box-{size}", n)
    system = draw.system(n, m, 0.5)
    initial = listed(10 * draw.random.standard_normal(n))
    draw.write(f"section 4.4.1: box, {size}", horizon=horizon, **system, initial=initial)


def portfolio(size: str, n: int, horizon: int) -> None:
    draw = Draw(f"portfolio-{size}", n)
    draw.write(
        f"section 4.4.2: long-only portfolio, {size}",
        horizon=horizon,
        returns={"mean": listed(draw.random.uniform(1e-4, 0.03, n)), "covariance": draw.market(n)},
        costs={
            "spread": {"rate": listed(draw.random.uniform(0, 0.1, n))},
            "impact": {"coefficient": listed(draw.random.uniform(0, 1, n))},
            "risk": {"aversion": 0.5},
        },
        constraints={"long_only": True},
    )


def estimation(size: str, n: int, outputs: int, horizon: int) -> None:
    draw = Draw(f"estimation-{size}", n)
    a, c = draw.marginal(n), draw.random.standard_normal((outputs, n))
    states = [draw.random.standard_normal(n)]
    for _ in range(horizon):
        spread = np.sqrt(10) if draw.random.random() < 0.25 else 1.0
        states.append(a @ states[-1] + spread * draw.random.standard_normal(n))
    seen = np.array(states) @ c.T + draw.random.standard_normal((horizon + 1, outputs))
    fit = {"C": draw.file("C", c, "y", "x"), "weight": 0.5, "target": {"by_period": listed(seen)}}
    draw.write(
        f"section 4.4.3: robust state estimation, {size}",
        horizon=horizon,
        dynamics={"A": draw.file("A", a, "x", "x"), "B": draw.file("B", np.eye(n), "x", "u")},
        initial=listed(states[0]),
        costs={"huber": {"width": 1}, "output": fit},
    )


def supply_chain(size: str, n: int, m: int) -> None:
    """The nearest warehouses are linked both ways, until there are m edges with the ends'."""
    draw, sources = Draw(f"supply-chain-{size}", n), n // 5
    sinks = sources + m % 2
    pairs = np.array(np.triu_indices(n, 1)).T
    while True:
        places = draw.random.random((n, 2))
        lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        near = np.argsort(lengths)[: (m - sources - sinks) // 2]
        linked = np.zeros((n, n))
        linked[tuple(pairs[near].T)] = 1
        if connected_components(linked, directed=False)[0] == 1:
            break
    order, nodes = np.argsort(places.sum(axis=1)), np.eye(n, n + 1)  # node n is the outside
    ends = [*pairs[near], *pairs[near, ::-1]]
    ends += [(n, node) for node in order[:sources]] + [(node, n) for node in order[-sinks:]]
    leaving, entering = (nodes[:, side] for side in np.array(ends).T)
    prices = np.concatenate([np.tile(lengths[near], 2), [5.0] * sources, [-15.0] * sinks])
    prices += 0.05 * draw.random.random(m)
    storage = {
        "xx": {"diagonal": listed(draw.random.random(n))},
        "x": listed(draw.random.random(n)),
    }
    stock = {"u": draw.file("out", leaving, "r", "u"), "x": draw.file("on", -np.eye(n), "r", "x")}
    draw.write(
        f"section 4.4.4: supply chain, {size}",
        horizon=20,
        dynamics={
            "A": draw.file("A", np.eye(n), "x", "x"),
            "B": draw.file("B", entering - leaving, "x", "u"),
        },
        initial=listed(draw.random.random(n)),
        costs={"quadratic": {**storage, "u": listed(prices)}},
        constraints={
            "state": {"max": 2},
            "input": {"min": 0, "max": 1},
            "linear": {**stock, "max": 0},
        },
    )


if __name__ == "__main__":
    box_minmax()
    box_iterated()
    risk_limited()
    for example, dimensions in {
        box: [(5, 2, 10), (20, 5, 20), (50, 20, 30)],
        portfolio: [(10, 30), (30, 60), (50, 100)],
        estimation: [(10, 5, 30), (30, 10, 60), (50, 20, 100)],
        supply_chain: [(10, 25), (20, 118), (40, 380)],
    }.items():
        for size, given in zip(SIZES, dimensions, strict=True):
            example(size, *given)
