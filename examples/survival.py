"""A model that no formula states: censored Weibull survival times, with a smooth log hazard."""

import numpy as np
import pandas as pd
import pymc as pm

import bayesgam as bg

generator = np.random.default_rng(1)
data = pd.DataFrame({"age": generator.uniform(20, 80, 600), "clinic": np.arange(600) % 15})
truth = ((data["age"] - 45) / 25) ** 2 - 2 + generator.normal(0, 0.4, 15)[data["clinic"]]
lifetime = (generator.exponential(size=600) / np.exp(truth)) ** (1 / 1.5)
time, died = np.minimum(lifetime, 4).to_numpy(), (lifetime < 4).to_numpy(int)

# The pilot is a Poisson model of deaths per unit of time. Being only roughly right, it may cost
# speed, but the posterior is that of the model below.
pilot = bg.GAM("died ~ s(age) + (1 | clinic)", data.assign(died=died), "poisson").fit()
log_hazard = bg.Predictor("s(age) + (1 | clinic)", data, pilot=pilot)

with pm.Model():
    eta = log_hazard.prior("log_hazard")
    shape = pm.LogNormal("shape", 0, 1)
    log_rate = pm.math.log(shape) + (shape - 1) * np.log(time) + eta
    pm.Potential("times", (died * log_rate - time**shape * pm.math.exp(eta)).sum())
    idata = pm.sample(chains=2, cores=1, target_accept=0.9, random_seed=1, progressbar=False)

print(f"Weibull shape {float(idata['posterior']['shape'].mean()):.2f}; the truth is 1.5")
print(log_hazard.predict(idata, {"age": [25, 45, 75]}, exclude="(1 | clinic)"))
log_hazard.plot(idata).savefig("survival.png")
