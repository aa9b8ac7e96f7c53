# Writes censoring.json: simulated data, and what survival, glmmTMB, metafor and mgcv make of them.
# Run from the project's root: Rscript tests/reference/censoring.R
suppressMessages({
  library(survival); library(glmmTMB); library(metafor); library(mgcv); library(jsonlite)
})
set.seed(1)
n <- 200
d <- data.frame(x = runif(n), z = rnorm(n), w = sample(1:3, n, TRUE), u = runif(n, 0.8, 1.2))
life <- d$u * exp(1 + sin(3 * d$x) + 0.3 * d$z) * rweibull(n, 1.5)
end <- rexp(n, 1 / 8)
d$time <- pmin(life, end)
d$event <- as.integer(life <= end)
d$visit <- pmin(2 * floor(life / 2), 10)  # seen every 2 units, until 10
d$next_visit <- ifelse(life > 10, NA, d$visit + 2)
level <- 2 * sin(3 * d$x) + d$z + rnorm(n)
d$reading <- pmin(pmax(level, 0.5), 3)
d$side <- ifelse(level < 0.5, "left", ifelse(level > 3, "right", "none"))
mean_count <- exp(0.2 + sin(3 * d$x) + 0.3 * d$z)
d$positive <- qnbinom(runif(n, dnbinom(0, 2, mu = mean_count), 1), 2, mu = mean_count)
d$count <- pmin(rpois(n, mean_count), 5)
d$error <- runif(n, 0.2, 1)
d$estimate <- 0.5 * d$z + rnorm(n, 0, 0.4) + rnorm(n, 0, d$error)
d[] <- lapply(d, function(v) if (is.double(v)) signif(v, 5) else v)

table_of <- function(mean, sd, scalar) list(mean = unname(mean), sd = unname(sd), scalar = scalar)
of_survreg <- function(fit, scalar) table_of(coef(fit), sqrt(diag(vcov(fit)))[1:3], scalar(fit$scale))
of_gam <- function(fit) {
  p <- predict(fit, d[1:10, ], se.fit = TRUE)
  list(mean = as.vector(p$fit), sd = as.vector(p$se.fit), edf = sum(fit$edf))
}
fits <- list()
for (name in c("weibull", "lognormal", "loglogistic")) {
  scalar <- if (name == "lognormal") identity else function(scale) 1 / scale
  fit <- survreg(Surv(time, event) ~ x + z + offset(log(u)), d, weights = w, dist = name)
  fits[[name]] <- of_survreg(fit, scalar)
  visits <- Surv(ifelse(d$visit == 0, NA, d$visit), d$next_visit, type = "interval2")
  fits[[paste(name, "intervals")]] <- of_survreg(survreg(visits ~ x + z, d, dist = name), scalar)
}
limits <- Surv(ifelse(d$side == "left", NA, d$reading), ifelse(d$side == "right", NA, d$reading), type = "interval2")
fits$gaussian <- of_survreg(survreg(limits ~ x + z, d, dist = "gaussian"), identity)
fits$student_t <- of_survreg(survreg(limits ~ x + z, d, dist = "t", parms = 4), identity)
for (name in c("truncated_poisson", "truncated_nbinom2")) {
  fit <- glmmTMB(positive ~ x + z, d, family = name)
  rows <- summary(fit)$coefficients$cond
  fits[[name]] <- table_of(rows[, 1], rows[, 2], if (name == "truncated_nbinom2") sigma(fit) else NA)
}
for (method in c("EE", "REML")) {
  fit <- rma(estimate, sei = error, mods = ~ x + z, data = d, method = method, control = list(threshold = 1e-10))
  fits[[paste("rma", method)]] <- table_of(coef(fit), fit$se, sqrt(fit$tau2))
}
d$other <- ifelse(d$side == "left", -Inf, ifelse(d$side == "right", Inf, d$reading))
for (name in c("cnorm", "clog")) {
  fits[[name]] <- of_gam(gam(cbind(reading, other) ~ s(x) + z, name, d, weights = w, method = "REML"))
}
counts <- cbind(ifelse(d$count == 5, 4.5, d$count), ifelse(d$count == 5, Inf, d$count))
fit <- gam(counts ~ s(x) + z, cpois, d, method = "REML")
# This family's final weights are about y, and so 0 at a zero. Take the information that it fits by.
X <- model.matrix(fit)
information <- crossprod(X, fit$working.weights * X)
fit$Vp <- solve(solve(fit$Vp) - crossprod(X, fit$weights * X) + information)
fit$edf <- diag(fit$Vp %*% information)
fits$cpois <- of_gam(fit)
d$open <- ifelse(d$event == 1, d$time, Inf)
fits$bcg <- of_gam(gam(cbind(time, open) ~ s(x) + z, bcg, d, method = "REML"))
d$other <- d$open <- NULL
write_json(list(data = as.list(d), fits = fits), "tests/reference/censoring.json", digits = I(8), auto_unbox = TRUE, na = "null")
