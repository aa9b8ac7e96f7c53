"""A global curve with a deviation per subject, predicted for a subject that was never seen."""

import matplotlib.pyplot as plt
import numpy as np

import bayesgam as bg

formula = 'Reaction ~ s(Days, k=5) + s(Days, Subject, bs="fs", k=5)'
posterior = bg.GAM(formula, bg.datasets.load("sleepstudy")).sample(seed=1)
print(posterior.variance_components())

days = np.linspace(0, 9, 50)
tables = {
    "a known subject": posterior.predict({"Days": days, "Subject": "s309"}),
    "the population": posterior.predict({"Days": days}, exclude="s(Days,Subject)"),
    "a new subject": posterior.predict({"Days": days, "Subject": "new"}, new_groups="sample"),
}
figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
for ax, (title, table) in zip(axes, tables.items(), strict=True):
    ax.fill_between(days, table["lower"], table["upper"], alpha=0.25)
    ax.plot(days, table["mean"])
    ax.set(title=title, xlabel="days of short sleep")
axes[0].set_ylabel("reaction time (ms)")
figure.savefig("new-group.png")
