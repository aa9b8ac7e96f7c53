"""A family's spelling, with the arguments that R would take."""

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.families import FAMILIES, read_family
from bayesgam.families.links import Link


class Pair(bg.Family):
    name = "pair"
    extras = (bg.Parameter("first", "identity"), bg.Parameter("second"))

    @classmethod
    def from_arguments(cls, arguments):
        arguments.in_order("theta", "link")
        if theta := arguments.numbers("theta", count=2):
            arguments.fix(first=theta[0], second=theta[1])
        return arguments.build(cls, arguments.links(("identity", "log"), ("logb",))[0])


@pytest.fixture(autouse=True)
def pair(monkeypatch):
    monkeypatch.setitem(FAMILIES, "pair", Pair)


@pytest.mark.parametrize(
    ("text", "link", "fixed"),
    [
        ("pair()", "identity", {}),
        ("pair(theta=NULL)", "identity", {}),
        ("pair(theta=c(-2, 1/4))", "identity", {"first": -2, "second": 0.25}),
        ("pair(c(-2, 3), list('log', 'logb'))", "log", {"first": -2, "second": 3}),
        ("pair(NULL, log, second=2)", "log", {"second": 2}),
        ("binomial(probit)", "probit", {}),
        ("inverse.gaussian(link=1/mu^2)", "1/mu^2", {}),
        ("nb('sqrt', theta=2)", "sqrt", {"theta": 2}),
        ("poisson(power(0))", "log", {}),
        ("Gamma(link=power(lambda=1/4))", "power(0.25)", {}),
        ("binomial(link='power(.5)')", "power(0.5)", {}),
    ],
)
def test_spellings(text, link, fixed):
    family = read_family(text)
    assert (family.link, family.fixed) == (link, fixed)


@pytest.mark.parametrize(
    ("text", "link", "message"),
    [
        ("pair(theta=1)", None, "theta must be 2 numbers"),
        ("pair(c(1, 2), second=3)", None, "second is given twice"),
        ("pair(c(1, -2))", None, "second must lie between"),
        ("pair(c(1, 2), log, 3)", None, "too many arguments"),
        ("pair(link=list('log'))", None, "must list 2 links"),
        ("pair(link=list('log', 'log'))", None, "link for formula 2"),
        ("pair(thetta=c(1, 2))", None, "Did you mean 'theta'"),
        ("quantile(0.1, 0.2)", None, "probability is given twice"),
        ("poisson(power(0.1))", "power(0.2)", "disagree"),
        ("poisson", "power(-1)", "must be 0 or more"),
        ("poisson", "power(a)", "takes one number"),
        ("beta", "power(0.1)", "link for the family beta"),
        ("gaussian(sigma=c(1, 2))", None, "sigma must be a number"),
    ],
)
def test_bad_spellings(text, link, message):
    with pytest.raises(bg.ModelError, match=message):
        read_family(text, link)


def test_a_power_link_is_that_power():
    link = Link(read_family("gamma", "power(1/3)").link)
    np.testing.assert_allclose([link(8.0), link.inverse(3.0), link.power], [2, 27, 1 / 3])
