# Writes regression.json: classical data sets, and what R makes of them.
# Run from the project's root: Rscript tests/reference/regression.R
#
# The data come from the packages MASS, boot and datasets:
#   cement     Woods, Steinour and Starke (1932)
#   poisons    Box and Cox (1964)
#   nuclear    Cox and Snell (1981), after Mooz (1978)
#   nodal      Brown (1980)
#   aids       De Angelis and Gilks (1994)
#   stackloss  Brownlee (1965)
#   housing    Madsen (1976)
suppressMessages({
  library(MASS); library(sandwich); library(car); library(pls); library(wavethresh)
  library(KernSmooth); library(mgcv); library(survival); library(jsonlite)
})
set.seed(1)
plain <- function(table) unname(as.matrix(as.data.frame(table)))
unordered <- function(table) as.data.frame(lapply(table, \(x) if (is.factor(x)) as.character(x) else x))

n <- 240
d <- data.frame(
  x = round(runif(n), 3), z = round(runif(n), 3), w = sample(1:3, n, TRUE),
  f = sample(c("a", "b", "c"), n, TRUE), g = sprintf("g%02d", sample(30, n, TRUE))
)
d$u <- round(d$x + d$z + rnorm(n, 0, 0.3), 3)
eta <- d$x + 0.5 * (d$f == "b") + rnorm(30, 0, 0.4)[factor(d$g)]
d$y <- round(eta + sin(5 * d$z) + rnorm(n, 0, 0.2 + d$x), 3)
d$count <- rnbinom(n, 4, mu = exp(1 + eta))
d$case <- rbinom(n, 1, plogis(2 * eta - 1))
d$amount <- round(rgamma(n, 3, 3 / exp(eta)), 3)

describe <- function(response, family) {
  formula <- as.formula(paste(response, "~ x * f + z + u"))
  fit <- if (family == "gaussian") lm(formula, d, weights = w) else
    glm(formula, switch(family, gamma = Gamma("log"), family), d, control = list(epsilon = 1e-13))
  test <- if (family %in% c("poisson", "binomial")) "Chisq" else "F"
  sequential <- if (family == "gaussian") anova(fit)[1:5, ] else anova(fit, test = test)[-1, ]
  dropped <- suppressWarnings(drop1(fit, test = test))[-1, ]
  list(
    sequential = list(df = sequential$Df, deviance = sequential[[2]], p = rev(sequential)[[1]]),
    dropped = list(terms = rownames(dropped), df = dropped$Df, p = rev(dropped)[[1]]),
    leverage = unname(hatvalues(fit))[1:12], standardized = unname(rstandard(fit))[1:12],
    cook = unname(cooks.distance(fit))[1:12], aic = AIC(fit), bic = BIC(fit),
    vif = plain(suppressMessages(vif(fit))),
    hypothesis = rev(linearHypothesis(fit, c("fb = fc", "x + 2*z = 1"), test = test))[[1]][2],
    robust = lapply(c(HC0 = "HC0", HC1 = "HC1", HC3 = "HC3"), \(type) list(
      plain = plain(vcovHC(fit, type)), clustered = plain(vcovCL(fit, d$g, type))
    ))
  )
}
responses <- c(gaussian = "y", poisson = "count", quasipoisson = "count", binomial = "case", gamma = "amount")
linear <- Map(describe, responses, names(responses))
names(linear) <- names(responses)

coded <- lapply(c(sum = "sum", helmert = "helmert"), \(kind) {
  d$f <- factor(d$f)
  as.list(coef(lm(as.formula(sprintf("y ~ C(f, %s) * x", kind)), d)))
})
smooth <- gam(y ~ x + s(z), data = d, method = "REML")
weibull <- survreg(Surv(amount, case) ~ x + f, d, cluster = g, robust = TRUE)
cox <- coxph(Surv(amount, case) ~ x + f, d, cluster = g, ties = "breslow")

powers <- seq(-2, 1, 0.0005)
profile <- boxcox(time ~ poison + treat, data = boot::poisons, lambda = powers, plotit = FALSE)$y
within <- powers[profile > max(profile) - qchisq(0.95, 1) / 2]

huber <- function(...) {
  fit <- rlm(..., acc = 1e-12, maxit = 500)
  list(coefficients = unname(coef(fit)), scale = fit$s, sd = unname(sqrt(diag(vcov(fit)))))
}
selected <- function(fit, ...) attr(terms(step(fit, trace = 0, ...)), "term.labels")
plants <- log(cost) ~ date + log(t1) + log(t2) + log(cap) + pr + ne + ct + bw + log(cum.n) + pt
wide <- y ~ (x + f + z)^2 + u
components <- function(scale) {
  fit <- pcr(y ~ x1 + x2 + x3 + x4, 2, data = cement, scale = scale)
  list(slopes = c(coef(fit)) / if (scale) unname(fit$scale) else 1, fitted = c(predict(fit, cement, 2)))
}

signal <- round(rnorm(32), 3)
details <- lapply(c(haar = 1, db2 = 2, db4 = 4, db8 = 8), \(number) list(
  filter = filter.select(number, "DaubExPhase")$H,
  finest = accessD(wd(signal, number, "DaubExPhase"), 4)
))
local <- lapply(0:2, \(degree) locpoly(
  mcycle$times, mcycle$accel, degree = degree, bandwidth = 2, gridsize = 13801, truncate = FALSE
)$y[seq(1, 13801, 1380)])

write_json(list(
  data = list(
    simulated = d, cement = cement, poisons = unordered(boot::poisons), nuclear = boot::nuclear,
    nodal = boot::nodal, aids = subset(boot::aids, dud == 0, c(time, delay, y)),
    stackloss = stackloss, housing = unordered(housing)
  ),
  linear = linear, coded = coded,
  smooth = sqrt(rowSums((X <- model.matrix(smooth)[1:12, ]) %*% vcov(smooth, sandwich = TRUE) * X)),
  weibull = unname(sqrt(diag(vcov(weibull)))[1:4]),
  cox = list(
    covariance = plain(vcov(cox)),
    moves = unname(rowSums((steps <- residuals(cox, "dfbeta")) %*% solve(cox$naive.var) * steps))[1:12]
  ),
  box_cox = list(best = powers[which.max(profile)], interval = range(within),
                 drops = (profile - max(profile))[seq(1, length(powers), 1000)]),
  huber = list(
    stackloss = huber(stack.loss ~ ., stackloss), wide = huber(stack.loss ~ ., stackloss, k = 2),
    simulated = huber(y ~ x + z + f, d)
  ),
  step = list(
    backward = selected(lm(plants, boot::nuclear), direction = "backward"),
    both = selected(lm(plants, boot::nuclear), direction = "both"),
    forward = selected(lm(log(cost) ~ 1, boot::nuclear), scope = plants, direction = "forward"),
    bic = selected(lm(plants, boot::nuclear), direction = "both", k = log(32)),
    interactions = selected(lm(wide, d), direction = "both")
  ),
  pcr = list(plain = components(FALSE), scaled = components(TRUE)),
  wavelets = list(signal = signal, details = details), local = local
), "tests/reference/regression.json", digits = I(10), auto_unbox = TRUE, dataframe = "columns")
