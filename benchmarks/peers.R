# The R jobs that speed.py times. Each prints one line of JSON.
words <- commandArgs(TRUE)
locate <- function(folder, name) list.files(folder, paste0("^", name, "$"), recursive = TRUE, full.names = TRUE)[1]
elapsed <- function(work) system.time(work)[["elapsed"]]

run_brms <- function(folder, name) {
  suppressMessages(library(brms))
  if (system.file("include", package = "BH") == "") rstan::rstan_options(boost_lib = "/usr/include")
  data <- read.csv(locate(folder, paste0(name, ".csv")))
  if (name == "mack") data$root <- sqrt(data$b.depth)
  model <- switch(name,
    mcycle = bf(accel ~ s(times, k = 20)) + gaussian(),
    wesdr = bf(ret ~ s(dur) + s(gly) + s(bmi)) + bernoulli(),
    sitka = bf(log.size ~ s(days) + s(days, by = ozone) + (1 | id.num)) + gaussian(),
    mack = bf(egg.count ~ s(lon, lat, k = 50) + s(root) + offset(log(net.area))) + poisson(),
    chicago = bf(death ~ s(time, bs = "cr", k = 50) + s(o3median, bs = "cr") + s(tmpd, bs = "cr")) + poisson())
  fit <- suppressWarnings(brm(model, data, cores = 2, seed = 1, refresh = 0, silent = 2))
  suppressWarnings(print(summary(fit)))
  printed_at <- as.numeric(Sys.time())
  draws <- posterior::as_draws_array(fit)
  draws <- draws[, , !posterior::variables(draws) %in% c("lp__", "lprior")]
  # Stan's own clock, with the four chains shared evenly between the two cores.
  list(printed_at = printed_at, sampling = sum(rstan::get_elapsed_time(fit$fit)) / 2,
       ess = min(apply(draws, 3, posterior::ess_bulk)), tail = min(apply(draws, 3, posterior::ess_tail)),
       divergences = rstan::get_num_divergent(fit$fit),
       steps = mean(rstan::get_num_leapfrog_per_iteration(fit$fit)))
}

run_gam <- function(folder) {
  suppressMessages(library(mgcv))
  seconds <- list()
  for (case in jsonlite::read_json(file.path(folder, "reference", "cases.json"), simplifyVector = TRUE, simplifyDataFrame = FALSE)) {
    # lme4's models are not gam's, and the two maps would need converting.
    if (any(grepl("|", case$formula, fixed = TRUE)) || length(case$context)) next
    formulas <- lapply(sub("^(sigma|xi) ", "", case$formula), as.formula)
    several <- length(formulas) > 1
    work <- function() {
      data <- read.csv(locate(folder, paste0(case$data, ".csv")), stringsAsFactors = TRUE)
      data$prior <- if (is.null(case$options$weights)) 1 else data[[case$options$weights]]
      family <- switch(case$family, gamma = Gamma(case$link), inverse_gaussian = inverse.gaussian(case$link),
        negative_binomial = nb(), tweedie = tw(), student_t = scat(), beta = betar(), gev = gevlss(),
        ordinal = ocat(R = 3), if (several) gaulss() else get(case$family)(case$link))
      gam(if (several) formulas else formulas[[1]], family, data, weights = prior, method = "REML",
          knots = case$options$knots, select = isTRUE(case$options$select))
    }
    seconds[[case$name]] <- min(replicate(2, elapsed(suppressWarnings(work()))))
  }
  list(seconds = seconds)
}

run_gam_surface <- function(folder, formula) {
  suppressMessages(library(mgcv))
  data <- read.csv(locate(folder, "bird_move.csv"), stringsAsFactors = TRUE)
  seconds <- elapsed(fit <- gam(as.formula(formula), poisson, data, method = "REML", knots = list(week = c(0, 52))))
  list(seconds = seconds, edf = sum(fit$edf))
}

# The file has the five columns of many_rows.py, one after another.
run_bam <- function(right, family, file) {
  suppressMessages(library(mgcv))
  values <- readBin(file, "double", file.size(file) / 8)
  data <- as.data.frame(matrix(values, ncol = 5, dimnames = list(NULL, c(paste0("x", 0:3), "y"))))
  family <- switch(family, negative_binomial = nb(), tweedie = tw(), family)
  seconds <- elapsed(fit <- bam(as.formula(paste("y ~", right)), family, data, discrete = TRUE, nthreads = 2))
  list(seconds = seconds, edf = sum(fit$edf))
}

read_groups <- function(folder, family, term) {
  data <- read.csv(file.path(folder, paste0(term, ".csv")))
  transform(data, g = factor(g), y = data[[family]])
}

run_bam_groups <- function(folder, family, term) {
  suppressMessages(library(mgcv))
  data <- read_groups(folder, family, term)
  links <- read.csv(file.path(folder, "links.csv"))
  nb <- split(links$to + 1, links$from)
  formula <- y ~ s(x) + s(z) + s(g, bs = "re")
  if (term == "field") formula <- y ~ s(x) + s(z) + s(g, bs = "mrf", xt = list(nb = nb))
  seconds <- elapsed(fit <- bam(formula, family, data, discrete = TRUE, nthreads = 2))
  list(seconds = seconds, edf = sum(fit$edf))
}

# lme4 has no smooths, so it gets splines without a penalty, and its quickest approximation.
run_lme4 <- function(folder, family, term) {
  suppressMessages({library(lme4); library(splines)})
  data <- read_groups(folder, family, term)
  formula <- y ~ ns(x, 9) + ns(z, 9) + (1 | g)
  list(seconds = elapsed(if (family == "gaussian") lmer(formula, data) else glmer(formula, data, poisson, nAGQ = 0)))
}

run_glmmTMB <- function(folder, family, term) {
  suppressMessages({library(glmmTMB); library(splines)})
  data <- read_groups(folder, family, term)
  list(seconds = elapsed(glmmTMB(y ~ ns(x, 9) + ns(z, 9) + (1 | g), data, dispformula = ~ ns(z, 9))))
}

run_gam_table <- function(file, formula, family) {
  suppressMessages(library(mgcv))
  data <- read.csv(file, stringsAsFactors = TRUE)
  formula <- as.formula(gsub("\\(1 \\| (\\w+)\\)", "s(\\1, bs = 're')", formula))
  family <- switch(family, negative_binomial = nb(), "gamma(log)" = Gamma("log"), family)
  seconds <- elapsed(fit <- gam(formula, family, data, method = "REML"))
  list(seconds = seconds, edf = sum(fit$edf))
}

# It also writes glmmTMB's data to the file, for bayesgam.
run_salamanders <- function(file) {
  suppressMessages(library(glmmTMB))
  write.csv(Salamanders, file, row.names = FALSE)
  formula <- count ~ spp * mined + (0 + spp | site)
  list(seconds = elapsed(suppressWarnings(glmmTMB(formula, Salamanders, poisson))))
}

result <- do.call(paste0("run_", words[1]), as.list(words[-1]))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
