"""The motorcycle data: the posterior of one smooth, with the REML band over it."""

import bayesgam as bg

model = bg.GAM("accel ~ s(times, k=20)", bg.datasets.load("mcycle"))
mode, posterior = model.fit(), model.sample(seed=1)
print(posterior.summary())
posterior.plot(overlay=mode, residuals=True).savefig("mcycle.png")
print("Wrote mcycle.png")
