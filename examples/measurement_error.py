"""A smooth of a covariate that is measured with error, which flattens an ordinary fit."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import bayesgam as bg

ERROR = 0.4  # the standard deviation of a measurement
generator = np.random.default_rng(0)
true = generator.normal(size=300)
data = {
    "x": true + generator.normal(0, ERROR, len(true)),
    "y": np.sin(1.5 * true) + generator.normal(0, 0.25, len(true)),
}

f = bg.Predictor("s(x)", data, response="y")  # whose basis and pilot are of the measured values
with pm.Model():
    latent = pm.Normal("latent", shape=len(true))
    pm.Normal("x", latent, ERROR, observed=data["x"])
    sigma = pm.HalfNormal("sigma")
    mean = f.prior("f", sigma=sigma, covariates={"x": latent})
    pm.Normal("y", mean, sigma, observed=data["y"])
    idata = pm.sample(chains=2, cores=1, target_accept=0.9, random_seed=1, progressbar=False)

grid = {"x": np.linspace(-2.2, 2.2, 100)}
fits = {
    "latent covariate": (f.predict(idata, grid), "#0072B2"),
    "as measured": (bg.GAM("y ~ s(x)", data).fit().predict(grid), "#D55E00"),
}
figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.plot(data["x"], data["y"], ".", color="0.7", markersize=4)
for name, (table, colour) in fits.items():
    ax.fill_between(grid["x"], table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
    ax.plot(grid["x"], table["mean"], color=colour, label=name)
ax.plot(grid["x"], np.sin(1.5 * grid["x"]), "k--", linewidth=1, label="truth")
ax.set(xlabel="x", ylabel="y")
ax.legend(frameon=False)
figure.savefig("measurement-error.png", dpi=100)
