# Writes survival.json: simulated times to an event, and what survival and mgcv make of them.
# Run from the project's root: Rscript tests/reference/survival.R
suppressMessages({library(survival); library(mgcv); library(jsonlite)})
set.seed(2)
n <- 300
d <- data.frame(
  x = runif(n), z = rnorm(n), b = rbinom(n, 1, 0.5), h = sample(1:2, n, TRUE),
  g = sample(1:15, n, TRUE), w = sample(1:3, n, TRUE), o = rnorm(n, 0, 0.2)
)
eta <- sin(2 * pi * d$x) + 0.5 * d$z + 0.4 * d$b + d$o + rnorm(15, 0, 0.5)[d$g]
life <- 10 * (rexp(n) / exp(eta))^(1 / c(1.5, 1)[d$h])
end <- runif(n, 0, 30)
d$time <- pmin(life, end)
d$event <- as.integer(life <= end)
d$entry <- d$time * runif(n, 0, 0.6) * rbinom(n, 1, 0.5)
d[] <- lapply(d, function(v) if (is.double(v)) signif(v, 4) else v)
d$day <- ceiling(2 * d$time) / 2  # with many ties, also between entries and events
d$first_day <- floor(2 * d$entry) / 2
d$set <- rep(1:75, each = 4)  # of a case and three controls
d$case <- as.integer(ave(life, d$set, FUN = rank) == 1)

new <- data.frame(x = c(0.3, 0.7), z = c(-0.5, 1), b = 0:1, h = 1:2, o = c(0, 0.1))
times <- c(2, 5, 10, 15)
effects <- function(fit) {
  list(mean = unname(coef(fit)), sd = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2])
}
with_curves <- function(fit) {
  curves <- lapply(1:2, function(row) {
    summary(survfit(fit, new[row, ], conf.type = "log-log", ctype = 1), times)
  })
  part <- function(name) unlist(lapply(curves, function(curve) as.vector(curve[[name]])))
  c(effects(fit), list(
    survival = part("surv"), survival_sd = part("std.err"), lower = part("lower"),
    upper = part("upper"), martingale = unname(residuals(fit)[1:10])
  ))
}
fits <- list(
  plain = with_curves(coxph(Surv(time, event) ~ z + b, d, ties = "breslow")),
  strata = with_curves(coxph(Surv(time, event) ~ z + b + strata(h), d, ties = "breslow")),
  entry = with_curves(coxph(Surv(entry, time, event) ~ z + b, d, ties = "breslow")),
  everything = with_curves(coxph(
    Surv(first_day, day, event) ~ z + b + strata(h) + offset(o), d, weights = w, ties = "breslow"
  )),
  matched = effects(coxph(Surv(rep(1, n), case) ~ z + b + strata(set), d, ties = "exact"))
)
for (name in c("log", "step")) {
  along <- if (name == "log") log else function(t) t > 5
  fit <- coxph(Surv(time, event) ~ b + z + tt(z), d, tt = function(z, t, ...) z * along(t))
  fits[[name]] <- effects(fit)
}
fit <- coxph(
  Surv(time, event) ~ z + b + frailty(g, "gaussian", theta = 0.25, sparse = FALSE), d,
  ties = "breslow"
)
fits$frailty <- effects(fit)

of_gam <- function(fit) {
  link <- predict(fit, d[1:10, ], se.fit = TRUE)
  response <- predict(fit, d[1:10, ], type = "response", se.fit = TRUE)
  lapply(list(
    mean = link$fit, sd = link$se.fit, survival = response$fit, survival_sd = response$se.fit,
    edf = sum(fit$edf), score = fit$gcv.ubre, aic = AIC(fit), deviance = residuals(fit)[1:10],
    martingale = residuals(fit, "martingale")[1:10]
  ), as.vector)
}
d$group <- factor(d$g)
fits$smooth <- of_gam(gam(time ~ s(x) + z, cox.ph, d, weights = event))
fits$`smooth strata` <- of_gam(gam(cbind(day, h) ~ s(x) + z, cox.ph, d, weights = event))
fits$`smooth frailty` <- of_gam(gam(time ~ s(x) + z + s(group, bs = "re"), cox.ph, d, weights = event))
d$group <- NULL

fit <- survfit(Surv(first_day, day, event) ~ 1, d, weights = w)
fits$`kaplan meier` <- list(time = fit$time[fit$n.event > 0], survival = fit$surv[fit$n.event > 0])
for (name in c("weibull", "lognormal", "loglogistic")) {
  fit <- survreg(Surv(time, event) ~ z + b, d, dist = name)
  centres <- rep(predict(fit, new, type = "lp"), each = length(times))
  survival <- 1 - psurvreg(times, centres, fit$scale, name)
  density <- dsurvreg(times, centres, fit$scale, name)
  # The 95% limits of the first row's median, at which the band of its curve should cross 0.5.
  median <- predict(fit, new[1, ], type = "uquantile", p = 0.5, se.fit = TRUE)
  fits[[name]] <- lapply(list(
    survival = survival, hazard = density / survival,
    median = exp(median$fit + c(-1, 1) * qnorm(0.975) * median$se.fit)
  ), unname)
}
write_json(
  list(data = as.list(d), new = as.list(new), times = times, fits = fits),
  "tests/reference/survival.json", digits = I(8), auto_unbox = TRUE
)
