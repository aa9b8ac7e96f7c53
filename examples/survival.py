"""Survival with advanced lung cancer, and a risk factor whose effect fades."""

import matplotlib.pyplot as plt
import numpy as np

import bayesgam as bg

data = bg.datasets.load("veteran")
data["fitness"] = (data["karnofsky"] - 60) / 10

steady = bg.GAM("Surv(days, died) ~ treatment + cell + fitness", data, "cox").fit()
print(steady.check())

model = bg.GAM("Surv(days, died) ~ treatment + cell + s(days, by=fitness)", data, "cox")
print(bg.compare({"steady": steady, "fading": model.fit()}))
posterior = model.sample(seed=1)
print(posterior.summary())

year = np.arange(1, 366, 2)
patients = {"treatment": ["standard"] * 2, "cell": ["smallcell", "squamous"], "fitness": [0, 0]}
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
bg.plot(posterior.effect("s(days):fitness", points=300).query("days <= 365"), left)
bg.plot(posterior.survival(patients, year), right)
figure.savefig("survival.png")
print(posterior.survival(patients, [90, 365]))
