"""Survival after advanced lung cancer, with a risk factor whose effect fades."""

import bayesgam as bg

data = bg.datasets.load("veteran")
data["fitness"] = (data["karnofsky"] - 60) / 10

steady = bg.GAM("Surv(days, died) ~ treatment + cell + s(age) + fitness", data, "cox")
print(steady.fit().check())

fading = bg.GAM("Surv(days, died) ~ treatment + cell + s(age) + s(days, by=fitness)", data, "cox")
posterior = fading.sample(seed=1)
print(posterior.summary())
print(bg.compare(steady.sample(seed=1), posterior))
print(posterior.check())
posterior.plot().savefig("/tmp/coxw/ex.png")
