# Writes zeros.json: simulated data, and what glmmTMB, pscl and mgcv make of them.
# Run from the project's root: Rscript tests/reference/zeros.R
suppressMessages({
  library(glmmTMB); library(pscl); library(mgcv); library(jsonlite)
})
set.seed(1)
n <- 400
d <- data.frame(
  x = runif(n), z = rnorm(n), w = sample(1:3, n, TRUE), u = runif(n, 0.5, 2),
  trials = sample(5:20, n, TRUE), g = factor(sample(letters[1:15], n, TRUE))
)
d[] <- lapply(d, function(v) if (is.double(v)) round(v, 3) else v)
kept <- runif(n) > plogis(-0.8 + 0.8 * d$z)
eta <- 0.6 + sin(3 * d$x) + 0.3 * d$z
chance <- plogis(eta - 1.5)
d$count <- kept * rpois(n, d$u * exp(eta))
d$spread <- kept * rnbinom(n, 2, mu = exp(eta))
d$grouped <- kept * rpois(n, exp(eta + rnorm(15, 0, 0.5)[d$g]))
d$amount <- signif(kept * rgamma(n, 3, 3 / exp(eta)), 5)
d$wins <- kept * rbinom(n, d$trials, chance)
d$loose <- rbinom(n, d$trials, rbeta(n, 6 * chance, 6 * (1 - chance)))
d$share <- signif(kept * rbeta(n, 8 * chance, 8 * (1 - chance)), 5)
d$cover <- ifelse(kept, d$share, rbinom(n, 1, plogis(d$x - 1)))
log_mean <- 1.5 * sin(5 * d$x) + 0.4 * d$z + 0.5
present <- runif(n) < 1 - exp(-exp(-0.5 + 0.8 * log_mean))
d$tied <- present * qpois(runif(n, dpois(0, exp(log_mean)), 1), exp(log_mean))
present <- runif(n) < 1 - exp(-exp(sin(2 * d$z)))
d$apart <- present * qpois(runif(n, dpois(0, exp(log_mean)), 1), exp(log_mean))
new <- d[1:10, ]

tmb <- function(formula, family, zi = ~z, repeats = rep(1, n)) {
  fit <- glmmTMB(formula, cbind(d, repeats), family, ziformula = zi, weights = repeats)
  table <- do.call(rbind, coef(summary(fit))[c("cond", "zi")])
  p <- predict(fit, cbind(new, repeats = 1), type = "response", se.fit = TRUE)
  list(
    mean = unname(table[, 1]), sd = unname(table[, 2]), scalar = sigma(fit),
    log_likelihood = as.numeric(logLik(fit)), response = p$fit, response_sd = unname(p$se.fit)
  )
}
of_pscl <- function(fit, sign = 1) list(
  mean = unname(coef(fit)) * c(1, 1, 1, sign, sign), sd = unname(sqrt(diag(vcov(fit)))),
  scalar = unname(if (is.null(fit$theta)) 1 else fit$theta),
  log_likelihood = as.numeric(logLik(fit)), response = unname(predict(fit, new))
)
of_gam <- function(fit) {
  p <- predict(fit, new, se.fit = TRUE)
  r <- predict(fit, new, type = "response", se.fit = TRUE)
  list(
    link = as.vector(p$fit), sd = as.vector(p$se.fit), edf = sum(fit$edf), score = unname(fit$gcv.ubre),
    response = as.vector(r$fit), response_sd = as.vector(r$se.fit), deviance = deviance(fit),
    theta = if (is.null(fit$family$getTheta)) NA else fit$family$getTheta(TRUE)
  )
}
# The parts of these two have no parameter in common, so each is a fit of its own.
logs <- lm(log(amount) ~ x + z, d, subset = amount > 0)
zero <- glm(amount == 0 ~ z, binomial, d)
middle <- glmmTMB(cover ~ x + z, d[d$cover %% 1 > 0, ], beta_family())
ends <- glm(cover %% 1 == 0 ~ z, binomial, d)
ones <- glm(cover ~ x, binomial, d, subset = cover %% 1 == 0)
parts <- function(...) {
  table <- rbind(...)
  list(mean = unname(table[, 1]), sd = unname(table[, 2]))
}

fits <- list(
  zip = tmb(count ~ x + z + offset(log(u)), poisson),
  zip_constant = tmb(count ~ x + z + offset(log(u)), poisson, ~1),
  zip_weights = tmb(count ~ x + z + offset(log(u)), poisson, repeats = d$w),
  zip_groups = tmb(grouped ~ x + z + (1 | g), poisson),
  zinb = tmb(spread ~ x + z, nbinom2),
  zib = tmb(cbind(wins, trials - wins) ~ x + z, binomial),
  hurdle_poisson = tmb(count ~ x + z + offset(log(u)), truncated_poisson),
  hurdle_nb = tmb(spread ~ x + z, truncated_nbinom2),
  hurdle_gamma = tmb(amount ~ x + z, ziGamma("log")),
  zi_beta = tmb(share ~ x + z, beta_family()),
  beta_binomial = tmb(cbind(loose, trials - loose) ~ x + z, betabinomial, ~0),
  pscl_zinb = of_pscl(zeroinfl(spread ~ x + z | z, d, dist = "negbin")),
  pscl_hurdle = of_pscl(hurdle(spread ~ x + z | z, d, dist = "negbin"), -1),
  hurdle_lognormal = parts(coef(summary(logs)), coef(summary(zero))),
  zoi_beta = parts(coef(summary(middle))$cond, coef(summary(ends)), coef(summary(ones))),
  ziP = of_gam(gam(tied ~ s(x) + z, ziP(), d)),
  ziP_b = of_gam(gam(tied ~ s(x) + z, ziP(b = 0.3), d)),
  ziP_theta = of_gam(gam(tied ~ s(x) + z, ziP(theta = c(-1, 0.2)), d)),
  ziP_both = of_gam(gam(tied ~ s(x) + z, ziP(theta = c(-1, -0.5), b = 0.3), d)),
  ziP_weights = of_gam(gam(tied ~ s(x) + z + offset(log(u)), ziP(), d, weights = w)),
  ziplss = of_gam(gam(list(apart ~ s(x) + z, ~ s(z)), ziplss(), d))
)
write_json(list(data = d, fits = fits), "tests/reference/zeros.json",
  dataframe = "columns", digits = I(8), auto_unbox = TRUE)
