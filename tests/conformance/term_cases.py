"""A case for each kind of term, each basis and each latent process. The response is Gaussian."""

import numpy as np
from conformance.case import LAGS, Case, lines, positive, wave
from scipy import special


def term(name, terms, effect, curve=None, along=None, **others):
    """The model has these terms beside a line and a factor, and the truth has this effect."""

    def signal(rows):
        return effect(rows) + lines(rows)

    return Case(name, terms=f"{terms} + z + f", signal=signal, curve=curve, along=along, **others)


def curve(basis, arguments="k=8", **others):
    return term(basis, f"s(x, bs='{basis}', {arguments})", wave, "s(x)", "x", **others)


def surface(name, written, label="s(east,north)", **others):
    return term(name, written, hill, label, **others)


def hill(rows):
    return np.sin(4 * rows.east) * np.sin(4 * rows.north)


def saddle(rows):
    """A film takes this shape by itself."""
    return rows.east**2 - rows.north**2


def bump(rows):
    """It is zero along the boundary of `shore`."""
    return np.sin(np.pi * (rows.east + 0.1) / 1.2) * np.sin(np.pi * (rows.north + 0.1) / 1.2)


def waves_by_level(rows):
    return wave(rows) * rows.f.map({"a": 1, "b": 1.8, "c": 0.6})


def slopes(rows):
    return rows.intercept_g + rows.slope_g * rows.x


def moving_map(rows):
    return rows.map_g * np.cos(12 * rows.stage)


def lagged_heat(rows, power=1):
    return sum(np.exp(-lag / 1.5) * rows[f"heat{lag}"] ** power for lag in range(LAGS))


def neighbours(side):
    """Of the cells of a square map."""
    cells = {divmod(cell, side): f"g{cell:04}" for cell in range(side**2)}
    steps = [(0, 1), (0, -1), (1, 0), (-1, 0)]
    nb = {
        name: [cells[i + di, j + dj] for di, dj in steps if (i + di, j + dj) in cells]
        for (i, j), name in cells.items()
    }
    return lambda move: {"context": {"nb": nb}}


def shore(move):
    east, north = np.array([[-0.1, 1.1, 1.1, -0.1], [-0.1, -0.1, 1.1, 1.1]])
    return {"context": {"shore": [{"east": move(east), "north": move(north)}]}}


def shore_and_knots(move):
    east, north = (np.indices((4, 4)).reshape(2, -1) + 0.5) / 4
    return shore(move) | {"knots": {"east": move(east), "north": move(north)}}


def given(**options):
    return lambda move: options


# A mode holds each τ where a posterior averages over it, so they agree once the data outweigh the
# penalty. Terms with several τ, or with a shape, need more for that. Little noise is as many rows.
PRECISE = {"sigma": positive(0.2)}
SOAP = "xt=list(bnd=shore, nmax=40)"
ROUGH = "continuous mean rough"
UNCENTRED = "continuous mean uncentred"
LEVELS = "continuous mean levels"


def kinship(groups):
    """The precision of groups that are related in fives."""
    return np.linalg.inv(0.8 * np.eye(groups) + 0.2 * np.kron(np.eye(groups // 5), np.ones((5, 5))))


CURVES = [
    *(curve(basis) for basis in ("tp", "ts", "ds", "cr", "cs", "cc", "ps", "cp", "bs", "gp")),
    curve("tent", "k=15", traits=ROUGH),
    curve("ad", "k=15, m=3", parameters=PRECISE),
    term("wavelet", "s(x, bs='wavelet', k=16)", wave, "s(x)", "x", traits=ROUGH),
    term("gp with a range", "s(x, bs='gp', k=12, xt=list(range='estimate'))", wave, "s(x)", "x"),
    term("unpenalized", "s(x, k=7, fx=TRUE)", wave, "s(x)", "x"),
    term("select", "s(x, k=7)", wave, "s(x)", "x", options=given(select=True)),
    term("increasing", "s(x, shape='increasing')", lambda r: r.x + r.x**3, "s(x)", "x",
         traits="continuous mean monotone", parameters=PRECISE, rows=3000),
    term("concave", "s(x, shape='concave')", lambda r: 3 * r.x - np.exp(3 * r.x) / 5, "s(x)", "x",
         parameters=PRECISE),
    term("by a factor", "s(x, by=f, k=7)", waves_by_level, "s(x):fb", "x", traits=LEVELS),
    term("by a number", "s(x, by=east, k=7)", lambda r: 2 * r.east * wave(r), "s(x):east"),
    Case("sz", terms="s(x, k=7) + s(x, f, bs='sz', k=7) + z", traits=LEVELS,
         signal=lambda r: waves_by_level(r) + lines(r)),
    term("lags", "s(lag, by=heat, k=4)", lagged_heat, traits="continuous mean lags"),
    term("lags in a product", "te(heat, lag, k=c(4, 4))", lambda r: lagged_heat(r, power=2),
         traits="continuous mean lags", parameters=PRECISE),
]  # fmt: skip

SURFACES = [
    surface("tp surface", "s(east, north, k=20)"),
    surface("ds surface", "s(east, north, bs='ds', m=c(1, 0.5), k=20)"),
    surface("gp surface", "s(east, north, bs='gp', k=20)"),
    surface("te", "te(east, north, k=5)", "te(east,north)"),
    surface("t2", "t2(east, north, k=5)", "t2(east,north)", parameters=PRECISE),
    surface("ti", "s(east, k=5) + s(north, k=5) + ti(east, north, k=5)", "ti(east,north)",
            parameters=PRECISE),
    term("so", f"s(east, north, bs='so', k=10, {SOAP})", lambda r: saddle(r) + bump(r),
         "s(east,north)", options=shore_and_knots),
    term("sf", f"s(east, north, bs='sf', k=10, {SOAP})", saddle, "s(east,north)", options=shore),
    term("sw", f"s(east, north, bs='sw', {SOAP})", bump, "s(east,north)", options=shore_and_knots),
    term("sos", "s(latitude, longitude, bs='sos', k=15)",
         lambda r: np.cos(np.radians(r.latitude)) * np.sin(np.radians(r.longitude)),
         "s(latitude,longitude)"),
]  # fmt: skip

PARAMETRIC = [
    term("interactions", "x * z + x:f", lambda r: r.x * (r.z + (r.f == "c"))),
    term("poly", "poly(x, 3)", lambda r: 4 * (r.x - 0.4) ** 3),
    term("ns", "ns(x, df=6)", wave),
    term("pcr", "pcr(east, north, ncomp=2)", lambda r: r.east - r.north,
         traits="continuous mean components"),
    term("offset", "s(x, k=7) + offset(log(size))", lambda r: wave(r) + np.log(r["size"]),
         "s(x)", "x"),
    term("ridge", "x + east + north", lambda r: r.x + r.east - r.north,
         options=given(priors={"x + east + north": "ridge"})),
    term("constraints", "east + north", lambda r: r.east - r.north,
         options=given(constraints=["east + north = 0"]), traits="continuous mean constrained"),
    term("paraPen", "g", lambda r: r.intercept_g,
         options=given(paraPen={"g": [np.eye(24) - 1 / 25]})),
]  # fmt: skip

GROUPS = [
    term("re", "s(g, bs='re')", lambda r: r.intercept_g, grouping="s(g)"),
    term("random slopes", "x + (1 + x | g)", slopes, grouping="(1 + x | g)"),
    term("independent slopes", "x + (x || g)", slopes),
    term("crossed", "(1 | g) + (1 | h)", lambda r: r.intercept_g + r.intercept_h,
         grouping="(1 | g)"),
    term("many groups", "(1 | g)", lambda r: r.intercept_g, grouping="(1 | g)", rows=3000,
         groups=600),
    term("fs", "s(x, k=7) + s(x, g, bs='fs', k=4)",
         lambda r: wave(r) + r.intercept_g + r.slope_g * np.cos(3 * r.x), "s(x)", "x"),
    term("related groups", "s(g, bs='re', xt=list(S=list(S)))", lambda r: r.intercept_g,
         options=given(context={"S": kinship(25)})),
    term("many related groups", "s(g, bs='re', xt=list(S=list(S)))", lambda r: r.intercept_g,
         options=given(context={"S": kinship(500)}), rows=2500, groups=500),
    term("several groups", "s(cbind(g, h), bs='re')", lambda r: r.intercept_g + r.intercept_h),
]  # fmt: skip

LATENT = [
    term("ar1", "s(t, bs='ar1')", lambda r: r.series_t, "s(t)", "t", traits=ROUGH, groups=15),
    term("rw1", "s(t, bs='rw1')", lambda r: r.walk_t, "s(t)", "t", traits=ROUGH),
    term("rw2", "s(t, bs='rw2')", lambda r: np.sin(12 * r.t), "s(t)", "t"),
    term("spde", "s(east, north, bs='spde', k=200)",
         lambda r: np.sin(6 * r.east) * np.cos(6 * r.north), "s(east,north)",
         traits=UNCENTRED),
    term("mrf", "s(g, bs='mrf', xt=list(nb=nb))", lambda r: r.map_g, "s(g)",
         options=neighbours(5)),
    term("many regions", "s(g, bs='mrf', xt=list(nb=nb))", lambda r: r.map_g + r.intercept_g / 2,
         "s(g)", options=neighbours(32), rows=3072, groups=1024),
    term("bym2", "s(g, bs='bym2', xt=list(nb=nb))", lambda r: r.map_g + r.intercept_g / 2, "s(g)",
         options=neighbours(8), groups=64),
    term("regions that walk", "te(g, stage, bs=c('mrf', 'rw1'), xt=list(nb=nb))", moving_map,
         "te(g,stage)", options=neighbours(4), traits=UNCENTRED, rows=256, groups=16,
         parameters=PRECISE),
    term("regions in time", "te(g, stage, bs=c('mrf', 'iid'), xt=list(nb=nb))", moving_map,
         "te(g,stage)", options=neighbours(4), traits=UNCENTRED, rows=256, groups=16,
         parameters=PRECISE),
]  # fmt: skip


def expression(name, written, effect, *further, **others):
    """The expression is added to a parameter that has the line and the factor."""
    settings = {"curve": None, "along": None, "parameters": PRECISE} | others
    settings["traits"] = f"{others.get('traits', 'continuous mean')} nonlinear"
    return Case(
        name,
        terms=f"base + {written}",
        signal=lambda rows: effect(rows) + lines(rows),
        further=("base ~ z + f", *further),
        options=given(nonlinear=True),
        **settings,
    )


def rise(rows, top=2.0):
    return top * special.expit((rows.x - 0.45) / 0.08)


RISE = "logistic(x, top, mid, width)"
NONLINEAR = [
    expression("logistic curve", RISE, rise, "top + mid + log(width) ~ 1", modelled=("sigma",)),
    expression("logistic curves of groups", RISE, lambda r: rise(r, 2 + r.intercept_g),
               "top ~ (1 | g)", "mid + log(width) ~ 1", grouping="(1 | g)"),
    expression("logistic curve of counts", RISE, rise, "top + mid + log(width) ~ 1",
               family="poisson", draw=lambda g, p: g.poisson(np.exp(p.eta)), parameters={},
               traits="mean", rows=3000),
    expression("hinge", "gain * hinge(x, knot)", lambda r: 4 * np.maximum(r.x - 0.5, 0),
               "gain + knot ~ 1"),
    expression("shifted curve", "s(x - shift)",
               lambda r: wave(r.assign(x=r.x - r.intercept_g / 10)), "shift ~ 0 + (1 | g)",
               curve="s(x - shift)", along="x"),
]  # fmt: skip


def tied(name, terms, effect, *further, traits="continuous mean", **others):
    return term(name, terms, effect, further=further, traits=f"{traits} tied", **others)


def two_factors(rows):
    return rows.intercept_g * np.where(rows.f == "a", 1.5, 1) + rows.slope_g * (rows.f == "c")


TIED = [
    tied("shared curve", "shared(u)", wave, "u ~ s(x, k=7)", curve="s(x)", along="x",
         partner=("shared(u)", lambda r: 1 - 1.5 * wave(r))),
    tied("shared slopes", "shared(u)", slopes, "u ~ x + (1 + x | g)", grouping="(1 + x | g)",
         partner=("z + shared(u)", lambda r: 1 + slopes(r) / 2)),
    tied("many shared groups", "shared(u)", lambda r: r.intercept_g, "u ~ (1 | g)", rows=3000,
         groups=600, grouping="(1 | g)", partner=("shared(u)", lambda r: 2 - r.intercept_g)),
    tied("shared series", "shared(u)", lambda r: r.series_t, "u ~ s(t, bs='ar1')", curve="s(t)",
         along="t", traits=ROUGH, groups=15, partner=("shared(u)", lambda r: 2 + r.series_t)),
    tied("correlated responses", "(1 | p | g)", lambda r: r.intercept_g, grouping="(1 | g)",
         partner=("(1 | p | g)", lambda r: 1 + r.intercept_g + r.slope_g / 2), groups=50),
    tied("reduced rank", "rr(0 + f | g, d=2)", two_factors, grouping="rr(0 + f | g)", groups=100,
         rows=2000, traits="continuous mean factors"),
]  # fmt: skip


def dose(rows):
    return special.ndtri(rows.east) / 2


def with_gaps(generator, rows):
    """The dose u, which rows lack a covariate, and the error of a measurement."""
    chances = special.expit((rows.y - rows.y.mean()) / rows.y.std() - 1.2)
    gaps = generator.random(len(rows)) < chances
    return rows.assign(u=dose(rows), gap=gaps, noise=generator.normal(0, 0.25, len(rows)))


def hiding(name):
    return lambda rows: rows.assign(**{name: rows[name].where(~rows.gap)})


def unknown(name, terms, effect, model, traits="continuous mean", **others):
    signal = {"signal": lambda rows: effect(rows) + lines(rows), "curve": None, "along": None}
    settings = {**signal, "record": with_gaps, "rows": 600, **others}
    return Case(name, terms=terms, unknown=model, traits=f"{traits} tied unknown", **settings)


UNKNOWN = [
    unknown("missing slope", "mi(u) + z + f", dose, ("u | mi() ~ 1", "gaussian", hiding("u"))),
    unknown("missing in a smooth", "s(mi(u), k=6) + z + f", lambda r: np.sin(2 * dose(r)) / 2,
            ("u | mi() ~ 1", "gaussian", hiding("u")), curve="s(mi(u))", family="poisson",
            draw=lambda g, p: g.poisson(np.exp(p.eta)), parameters={}, traits="mean", rows=1000),
    unknown("missing factor", "s(x, k=7) + z + mi(f)", wave,
            ("f | mi() ~ 1", "categorical", hiding("f")), curve="s(x)", along="x",
            modelled=("sigma",)),
    unknown("measured with error", "mi(u) + z + f", dose,
            ("u | mi(0.25) ~ 1", "gaussian", lambda r: r.assign(u=r.u + r.noise))),
]  # fmt: skip

# The covariate east tells nothing, and so neither do its gaps.
GAPS = term("missing effect", "s(x, k=7) + clamp(east)", wave, "s(x)", "x",
            record=lambda _, rows: rows.assign(east=rows.east.mask(rows.north < 0.2)),
            options=lambda move: {"missing": "effect"})  # fmt: skip

TERMS = [*CURVES, *SURFACES, *PARAMETRIC, *GROUPS, *LATENT, *NONLINEAR, *TIED, *UNKNOWN, GAPS]
