# Writes joint.json: correlated groups and rr() by lme4 and glmmTMB, and competing risks by survival.
# Run it from this folder: Rscript joint.R
library(glmmTMB)
library(lme4)
library(survival)
set.seed(1)
found <- list()

# Two responses with correlated groups, stacked. REML integrates out what bayesgam does.
sites <- 50
n <- 400
b <- matrix(rnorm(3 * sites), sites) %*% chol(rbind(c(.5, .2, -.2), c(.2, .4, .1), c(-.2, .1, .6)))
d <- data.frame(g = sample(sites, n, TRUE), x = round(rnorm(n), 3))
d$k <- rpois(n, exp(1 + .3 * d$x + b[d$g, 1]))
d$j <- rpois(n, exp(.5 + b[d$g, 2]))
d$y <- round(rnorm(n, 2 + (1 + b[d$g, 3]) * d$x + b[d$g, 1], .7), 3)
d$w <- round(rnorm(n, b[d$g, 2], 1.2), 3)
d$m <- round(rgamma(n, 4, 4 / exp(1 + b[d$g, 2])), 4)
found$pairs <- d
stack <- function(a, b) {
  data.frame(value = c(d[[a]], d[[b]]), a = rep(1:0, each = n), b = rep(0:1, each = n),
             x = d$x, g = d$g)
}
describe <- function(m) {
  v <- VarCorr(m)$cond[[1]]
  cor <- attr(v, "correlation")
  list(coef = unname(fixef(m)$cond), se = unname(sqrt(diag(vcov(m)$cond))),
       sd = unname(attr(v, "stddev")), cor = cor[upper.tri(cor)], loglik = as.numeric(logLik(m)))
}
found$counts <- describe(glmmTMB(value ~ 0 + a + I(a * x) + b + (0 + a + b | g), stack("k", "j"),
                                 poisson, REML = TRUE))
m <- glmmTMB(value ~ 0 + a + I(a * x) + b + (0 + a + I(a * x) + b | g), stack("y", "w"),
             dispformula = ~ 0 + a + b, REML = TRUE)
found$normals <- c(describe(m), list(sigma = unname(exp(fixef(m)$disp))))
m <- glmer(value ~ 0 + a + I(a * x) + b + (0 + a + b | g), stack("k", "j"), poisson, nAGQ = 0)
v <- VarCorr(m)$g
found$glmer <- list(coef = unname(fixef(m)), sd = unname(attr(v, "stddev")),
                    cor = attr(v, "correlation")[1, 2])

# Reduced rank.
species <- 8
loadings <- matrix(rnorm(2 * species, 0, .7), species)
s <- expand.grid(species = letters[1:species], site = 1:70)
s$x <- round(rnorm(70), 3)[s$site]
eta <- rowSums(loadings[s$species, ] * matrix(rnorm(140), 70)[s$site, ]) + .3 * s$x
s$count <- rpois(nrow(s), exp(eta + seq(0, 1.5, length = species)[s$species]))
s$value <- round(rnorm(nrow(s), eta, .5), 3)
found$species <- s
found$rr_counts <- describe(glmmTMB(count ~ species + x + rr(0 + species | site, d = 2), s, poisson,
                                    REML = TRUE))
found$rr_normal <- describe(glmmTMB(value ~ species + x + rr(0 + species | site, d = 2), s,
                                    REML = TRUE))

# Competing risks: mgus2, from Kyle et al. (2002), New England Journal of Medicine 346, 564-569.
mgus <- with(mgus2, data.frame(
  months = ifelse(pstat == 0, futime, ptime), age, sex,
  cause = factor(ifelse(pstat == 0, 2 * death, 1), 0:2, c("censor", "pcm", "death"))
))
found$mgus <- mgus
times <- c(24, 60, 120, 240, 360)
found$times <- times
a <- summary(survfit(Surv(months, cause) ~ sex, mgus), times)
found$aalen_johansen <- list(pcm = a$pstate[, 2], death = a$pstate[, 3],
                             pcm_se = a$std.err[, 2], death_se = a$std.err[, 3])
cox <- coxph(Surv(months, cause) ~ age + sex, mgus, id = seq_len(nrow(mgus)), ties = "breslow")
a <- summary(survfit(cox, data.frame(age = c(60, 80), sex = c("F", "M"))), times)
found$cox <- list(coef = unname(coef(cox)), pcm = c(a$pstate[, , 2]), death = c(a$pstate[, , 3]))
a <- summary(survfit(Surv(months, cause != "censor") ~ sex, mgus), rmean = 120)$table
found$restricted_mean <- list(mean = unname(a[, "rmean"]), se = unname(a[, "se(rmean)"]))

writeLines(jsonlite::toJSON(found, digits = 7, dataframe = "columns", auto_unbox = TRUE), "joint.json")
