"""A wrapper is its inner family in all but the density, whatever members `Family` gains."""

import inspect

import pytest

from bayesgam.families import read_family
from bayesgam.families.shortcuts import Shortcuts
from bayesgam.families.wrappers.censored import Censored
from bayesgam.families.wrappers.known_errors import KnownErrors

FLAGS = [
    name
    for name, member in vars(Shortcuts).items()
    if not name.startswith("_") and not inspect.isfunction(member)
]
INNER = ["gaussian", "poisson", "gamma", "inverse_gaussian", "box_cox"]


def test_each_shortcut_is_taken_by_some_family():
    assert "log_linear" in FLAGS
    assert all(any(getattr(read_family(inner), flag) for inner in INNER) for flag in FLAGS)


@pytest.mark.parametrize("wrapper", [Censored, KnownErrors])
@pytest.mark.parametrize("inner", INNER)
def test_a_wrapper_takes_no_shortcut_of_the_family_inside(wrapper, inner):
    family = wrapper.around(read_family(inner))
    assert not [flag for flag in FLAGS if getattr(family, flag)]
    assert (family.name, family.discrete) == (inner, inner == "poisson")


def test_a_changed_copy_stays_wrapped():
    family = Censored.around(read_family("student_t"), truncated=True).with_fixed("nu", 4.0)
    assert isinstance(family, Censored) and family.truncated
    assert family.fixed == family.inner.fixed == {"nu": 4.0}
    assert isinstance(family.for_levels(()), Censored)
