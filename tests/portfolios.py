"""Small simulated portfolios with known parameters, and configurations that fit them."""

import numpy as np
import pandas as pd

# For each of the two groups: the intercept, the slope on log(Density) and the effect of Fuel = b.
COUNT_EFFECTS = np.array([[-1.0, 0.3, 0.4], [1.5, -0.2, -0.3]])
SIZE_EFFECTS = np.array([[6.0, 0.2, 0.3], [8.0, -0.1, -0.2]])
SIZE_DEVIATIONS = np.array([0.3, 0.6])
PROPORTIONS = np.array([0.65, 0.35])
# The chance of a structural zero in Inflated.
STRUCTURAL_ZEROS = np.array([0.0, 0.4])


def portfolio(n=2000, seed=0):
    rng = np.random.default_rng(seed)
    group = (rng.random(n) < PROPORTIONS[1]).astype(int)
    log_density = rng.normal(np.array([3.0, 6.0])[group], 0.7)
    fuel = rng.choice(["a", "b"], n, p=[0.6, 0.4])
    design = np.column_stack([np.ones(n), log_density, fuel == "b"])
    exposure = rng.uniform(0.2, 1.0, n)
    claims = rng.poisson(exposure * np.exp((design * COUNT_EFFECTS[group]).sum(axis=1)))
    location = (design * SIZE_EFFECTS[group]).sum(axis=1)
    return pd.DataFrame(
        {
            "Id": np.arange(1, n + 1),
            "Exposure": exposure,
            "Density": np.exp(log_density),
            "Fuel": fuel,
            "Age": rng.integers(18, 80, n),
            "Claims": claims,
            "Inflated": claims * (rng.random(n) >= STRUCTURAL_ZEROS[group]),
            "Amount": rng.lognormal(location, SIZE_DEVIATIONS[group]),
            "Group": group + 1,
        }
    )


def frequency(**model):
    defaults = {
        "formula": "Claims ~ log(Density) + Fuel",
        "family": "poisson",
        "exposure": "Exposure",
    }
    return _config({**defaults, **model})


def severity(**model):
    return _config({"formula": "Amount ~ log(Density) + Fuel", "family": "lognormal", **model})


def _config(model):
    return {
        "data": {"id": "Id"},
        "model": {"marginals": {"lognormal": ["Density"]}, "k": 2, **model},
    }
