# Writes cases.json: what mgcv, lme4 and nlme return for models of the shipped data.
# Run it from the project's root: Rscript tests/reference/make_cases.R
suppressMessages({library(mgcv); library(splines); library(jsonlite)})

load_data <- function(name) {
  data <- read.csv(file.path("bayesgam", "datasets", paste0(name, ".csv")), stringsAsFactors = TRUE)
  if (name == "quakes") data[1:400, ] else data
}

# `family` is R's spelling, which bayesgam reads too.
case <- function(data, formula, family = "gaussian", method = "REML", gamma = 1, select = FALSE,
                 knots = NULL, weights = NULL, beyond = NULL, centred_alike = TRUE) {
  frame <- load_data(data)
  frame$prior_weights <- if (is.null(weights)) 1 else frame[[weights]]
  fit <- gam(as.formula(formula), data = frame, family = eval(parse(text = family)), knots = knots,
             method = if (method == "GCV") "GCV.Cp" else method, gamma = gamma, select = select,
             weights = prior_weights)
  rows <- round(seq(1, nrow(frame), length.out = 12))
  new <- frame[rows, ]
  for (name in names(beyond)) new[[name]][1:2] <- beyond[[name]]
  predicted <- predict(fit, new, se.fit = TRUE)
  smooths <- summary(fit)$s.table
  list(data = data, formula = formula, family = family, method = method, gamma = gamma,
       select = select, knots = knots, weights = weights, rows = rows - 1, beyond = beyond,
       centred_alike = centred_alike,
       mean = as.numeric(predicted$fit), sd = as.numeric(predicted$se.fit), edf = sum(fit$edf),
       scale = fit$sig2, aic = AIC(fit), labels = I(as.character(rownames(smooths))),
       p_value = I(as.numeric(smooths[, 4])), explained = summary(fit)$dev.expl,
       coefficients = as.list(coef(fit)[seq_len(fit$nsdf)]))
}

curve <- function(term, ...) case("mcycle", paste("accel ~", term), beyond = list(times = c(-3, 65)), ...)
trees <- function(formula, ...) case("trees", formula, ...)
quakes <- function(formula, ...) case("quakes", formula, ...)
soy <- function(formula, ...) case("soybean", formula, ...)
season <- list(month = c(0.5, 12.5))

gams <- list(
  curve("s(times)"), curve("s(times, k=15, m=3)"), curve("s(times, k=15, m=1)"),
  curve('s(times, bs="cr", k=15)', method = "GCV"), curve('s(times, bs="ps", k=15, m=c(1,1))'),
  curve('s(times, bs="bs", k=15, m=c(4,2))'), curve('s(times, bs="ts", k=15)'),
  curve('s(times, bs="cs", k=15)'), curve('s(times, bs="ds", k=15, m=c(2,0))'),
  curve('s(times, bs="gp", k=15, m=c(1,20))'), curve('s(times, bs="gp", k=15, m=c(2,10,1.5))'),
  curve('s(times, bs="gp", k=15, m=c(3,5))'), curve('s(times, bs="gp", k=15, m=c(-4,3))'),
  curve('s(times, bs="gp", k=15, m=c(5,2))'), curve('s(times, bs="ad", k=25, m=3)'),
  curve("s(times, k=15, sp=0.01)"), curve('s(times, bs="cr", k=15, sp=30)'),
  curve('s(times, bs="ps", k=15, sp=2)'), curve("s(times, k=15, pc=20)"),
  curve("s(times, k=15)", gamma = 2), curve("s(times, k=15)", method = "ML"),
  curve("s(times, k=8)", knots = list(times = seq(3, 57, by = 6))),
  curve('s(times, bs="cr", k=7)', knots = list(times = c(2, 12, 18, 24, 32, 42, 58))),
  curve("ns(times, df=7)"), curve("poly(times, 6)"), case("mcycle", "accel ~ bs(times, df=8)"),
  trees("Volume ~ s(Height) + s(Girth)", 'Gamma(link="log")', "GCV"),
  trees("Volume ~ Hclass + s(Girth)", 'Gamma(link="log")', "ML"),
  trees("Volume ~ s(Girth) + Height", 'Gamma(link="identity")'),
  trees("Volume ~ s(Girth) + Height", 'inverse.gaussian(link="log")'),
  trees("log(Volume) ~ Hclass * log(Girth) - 1"),
  trees("Volume ~ (Girth + Height + Hclass)^2"),
  trees("Volume ~ Hclass/Girth + I(Height > 75)"),
  trees("Volume ~ s(Girth, by=Height, k=5)"),
  case("nottem", 'temp ~ s(month, bs="cc", k=8) + s(year)', knots = season, select = TRUE),
  case("nottem", 'temp ~ s(month, bs="cp", k=9)', knots = season),
  case("nottem", 'temp ~ te(year, month, bs=c("tp","cc"), k=c(4,7))', knots = season),
  case("cbpp", 'cbind(incidence, size - incidence) ~ t + s(herd, bs="re")', 'binomial(link="cloglog")'),
  case("cbpp", "I(incidence/size) ~ period", 'binomial(link="probit")', weights = "size"),
  case("cbpp", "cbind(incidence, size - incidence) ~ s(t, k=4)", "quasibinomial"),
  case("cbpp", 'incidence ~ period + s(herd, bs="re") + offset(log(size))', "poisson", "ML"),
  quakes("stations ~ s(mag) + s(depth)", "poisson", "GCV"),
  quakes("stations ~ s(mag) + s(depth)", 'poisson(link="sqrt")'),
  quakes("stations ~ s(mag) + s(depth)", "quasipoisson"),
  quakes("stations ~ s(mag) + s(depth)", "nb"),
  quakes("stations ~ s(mag) + s(depth)", "scat"),
  quakes("I(stations - 10) ~ s(mag)", "tw"),
  quakes("I(depth/700) ~ s(long)", "betar"),
  quakes("I(mag > 4.5) ~ s(depth) + s(long, lat, k=15)", "binomial"),
  quakes("depth ~ s(long, lat)"), quakes("mag ~ s(long, lat, I(depth/50), k=30)"),
  quakes('depth ~ s(lat, long, bs="sos", k=30)'), quakes('depth ~ s(lat, long, bs="sos", k=30, m=2)'),
  quakes('depth ~ s(long, lat, bs="ds", k=30, m=c(1,.5))'),
  quakes("depth ~ te(long, lat)"), quakes('depth ~ te(long, lat, bs="ps", k=6)'),
  quakes("depth ~ ti(long) + ti(lat) + ti(long, lat)"),
  quakes("depth ~ te(long, lat, by=mag, k=4)"),
  # mgcv centres these over the pooled covariates, and bayesgam each over its own.
  quakes("mag ~ s(long, id=1) + s(lat, id=1)", centred_alike = FALSE),
  soy("log(weight) ~ Variety + s(Time, by=Variety, id=1)"),
  soy("log(weight) ~ Variety + s(Time, by=Variety)"),
  soy("log(weight) ~ ordered(Variety) + s(Time) + s(Time, by=ordered(Variety))"),
  soy('log(weight) ~ s(Time) + s(Plot, bs="re") + s(Plot, Time, bs="re")'),
  soy('log(weight) ~ s(Time) + s(Time, factor(Year), bs="fs", k=5, m=1)'),
  soy('log(weight) ~ s(Time) + s(factor(Year), Time, bs="sz", k=5)')
)

mixed <- function(data, formula) {
  fit <- lme4::lmer(as.formula(formula), load_data(data))
  list(data = data, formula = formula, components = as.data.frame(lme4::VarCorr(fit))$sdcor,
       coefficients = I(unname(lme4::fixef(fit))))
}
lmms <- list(
  mixed("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
  mixed("sleepstudy", "Reaction ~ Days + (Days || Subject)"),
  mixed("sleepstudy", "Reaction ~ 1 + (1 | Subject) + (1 | Days)"),
  mixed("soybean", "log(weight) ~ poly(Time, 2) + (1 | Year/Plot)"),
  mixed("soybean", "log(weight) ~ poly(Time, 2) + (1 | Year:Variety)")
)

serial <- function(data, fixed, term, correlation, gaps = FALSE) {
  frame <- load_data(data)
  if (gaps) frame <- frame[seq_len(nrow(frame)) %% 7 > 1, ]
  fit <- nlme::gls(as.formula(fixed), frame, nlme::corAR1(form = as.formula(correlation)))
  list(data = data, formula = paste(fixed, "+", term), gaps = gaps, sigma = fit$sigma,
       rho = unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE)),
       coefficients = unname(coef(fit)), sd = unname(sqrt(diag(vcov(fit)))))
}
series <- list(
  serial("sleepstudy", "Reaction ~ Days", "ar1(Days | Subject)", "~ Days | Subject"),
  serial("sleepstudy", "Reaction ~ Days", "ar1(Days | Subject)", "~ Days | Subject", gaps = TRUE),
  serial("nottem", "temp ~ factor(month)", "ar1()", "~ 1")
)

entries <- function(cases) {
  lines <- sapply(cases, toJSON, auto_unbox = TRUE, digits = I(8), null = "null", na = "null")
  paste0("[\n", paste(lines, collapse = ",\n"), "\n]")
}
versions <- sapply(c("mgcv", "lme4", "nlme"), function(p) paste(p, packageVersion(p)))
writeLines(
  sprintf('{"made_by": "%s",\n"gam": %s,\n"lmer": %s,\n"gls": %s}',
          paste(versions, collapse = ", "), entries(gams), entries(lmms), entries(series)),
  file.path("tests", "reference", "cases.json")
)
