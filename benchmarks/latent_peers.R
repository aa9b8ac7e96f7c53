# The R jobs that latent.py times. Each prints one line of JSON.
words <- commandArgs(trailingOnly = TRUE)
job <- words[1]
path <- words[3]
suppressPackageStartupMessages(library(
  switch(job, lmer = , glmer = "lme4", glmmTMB = "glmmTMB", bam = "mgcv"),
  character.only = TRUE
))
if (job == "lmer") write.csv(InstEval, path, row.names = FALSE)
data <- if (job == "lmer") InstEval else read.csv(path)

seconds <- system.time(fit <- switch(job,
  lmer = lmer(y ~ service + (1 | s) + (1 | d) + (1 | dept), data),
  glmer = glmer(
    y ~ splines::ns(x, 9) + splines::ns(z, 9) + (1 | subject) + (1 | item),
    data, binomial, nAGQ = 0
  ),
  glmmTMB = glmmTMB(
    y ~ ar1(time + 0 | all),
    transform(data, time = factor(t), all = 1), poisson, REML = TRUE
  ),
  bam = bam(y ~ s(east, north, k = 500), poisson, data, discrete = TRUE, nthreads = 2)
))[["elapsed"]]

estimates <- switch(job,
  lmer = ,
  glmer = with(as.data.frame(VarCorr(fit)), setNames(sdcor, grp)),
  glmmTMB = {
    theta <- getME(fit, "theta")
    c(sd = exp(theta[[1]]), rho = theta[[2]] / sqrt(1 + theta[[2]]^2))
  },
  bam = c(edf = sum(fit$edf))
)
cat(jsonlite::toJSON(as.list(c(seconds = seconds, estimates)), auto_unbox = TRUE, digits = 6), "\n")
