"""Small data sets for examples and tests, each credited to its original study."""

from importlib import resources

import pandas as pd

from bayesgam.errors import choose

__all__ = ["describe", "load", "names"]

_CREDITS = {
    "cbpp": "New cases of contagious bovine pleuropneumonia in 15 Ethiopian zebu herds. Lesnoff "
    "et al. (2004), Preventive Veterinary Medicine 64, 27-40; by way of R's lme4.",
    "mcycle": "Head acceleration (g) against time (ms) in a simulated motorcycle crash. Schmidt, "
    "Mattern and Schüler (1981), as given by Silverman (1985), JRSS B 47, 1-52; by way of R's "
    "MASS.",
    "nottem": "Monthly mean air temperature (°F) at Nottingham Castle, 1920-1939. Anderson (1976), "
    "Time Series Analysis and Forecasting; by way of R's datasets.",
    "orange": "Trunk circumference (mm) of five orange trees, by their age in days. Draper and "
    "Smith (1998), Applied Regression Analysis; by way of R's datasets.",
    "ozone": "Mean ozone (ppb) from 9 am to 4 pm at 151 monitoring stations in the US Midwest, "
    "14-21 June 1987. Public air quality monitoring, under the US Environmental Protection "
    "Agency's station codes; by way of R's fields, and rounded to 0.1 ppb.",
    "pbc": "Years until death, a liver transplant or censoring, of 312 patients with primary "
    "biliary cholangitis in the Mayo Clinic's trial of D-penicillamine. Murtaugh et al. (1994), "
    "Hepatology 20, 126-134; by way of pbcseq in R's survival, with the codes spelt out.",
    "pbcall": "Years until death, a liver transplant or censoring, and findings at entry, of the "
    "312 patients of pbc and 106 more who were followed outside the trial, and had only basic "
    "tests. Bilirubin and cholesterol are in mg/dL, albumin in g/dL, prothrombin time in seconds, "
    "and urine copper in µg a day. Dickson et al. (1989), Hepatology 10, 1-7; by way of pbc in R's "
    "survival, with the codes spelt out.",
    "pbcseq": "Serum bilirubin (mg/dL) and albumin (g/dL) of the patients of pbc at 1,945 visits, "
    "by the years since they entered the trial. Murtaugh et al. (1994), Hepatology 20, 126-134; by "
    "way of R's survival.",
    "quakes": "Place, depth and magnitude of 1,000 earthquakes near Fiji since 1964. The Harvard "
    "PRIM-H project, from John Woodhouse; by way of R's datasets.",
    "sleepstudy": "Reaction time (ms) of 18 subjects over ten days of restricted sleep. Belenky "
    "et al. (2003), Journal of Sleep Research 12, 1-12; by way of R's lme4.",
    "soybean": "Leaf weight (g) of two soybean varieties in 48 plots. Davidian and Giltinan "
    "(1995), Nonlinear Models for Repeated Measurement Data; by way of R's nlme.",
    "theoph": "Serum theophylline (mg/L) of 12 subjects over 25 hours, after an oral dose (mg/kg). "
    "A study by Robert Upton, as given by Boeckmann, Sheiner and Beal (1994), NONMEM Users Guide: "
    "Part V; by way of R's datasets.",
    "trees": "Girth (in), height (ft) and volume (ft³) of 31 black cherry trees, with a height "
    "class added. Ryan, Joiner and Ryan (1976), The Minitab Student Handbook; by way of R's "
    "datasets.",
    "veteran": "Days until death of 137 men with advanced lung cancer, in a trial of two "
    "chemotherapies by the US Veterans Administration Lung Cancer Study Group. As given by "
    "Kalbfleisch and Prentice (1980), The Statistical Analysis of Failure Time Data; by way of R's "
    "survival, with the codes spelt out.",
}


def names() -> list[str]:
    """The names of the data sets that come with bayesgam.

    Returns:
        A list of the names, which `load` and `describe` take.

    Example:
        >>> bg.datasets.names()[:3]
        ['cbpp', 'mcycle', 'nottem']
    """
    return list(_CREDITS)


def describe(name: str) -> str:
    """What a data set holds, and whose study it comes from.

    Args:
        name: one of `names()`.

    Returns:
        A few sentences of text.

    Example:
        >>> bg.datasets.describe("mcycle")[:39]
        'Head acceleration (g) against time (ms)'
    """
    choose("data set", name, _CREDITS)
    return _CREDITS[name]


def load(name: str) -> pd.DataFrame:
    """A fresh copy of a data set that comes with bayesgam.

    Args:
        name: one of `names()`.

    Returns:
        The data, as a pandas DataFrame.

    Example:
        >>> bg.datasets.load("mcycle").head(2)
           times  accel
        0    2.4    0.0
        1    2.6   -1.3
    """
    choose("data set", name, _CREDITS)
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
