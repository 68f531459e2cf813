import numpy as np
import pytest

import gpkl
from gpkl.core.covariates import check_terms, terms
from gpkl.core.design import Design
from gpkl.core.randomness import Stream, generators


def test_a_subjects_curves_in_a_group_trade_places_as_one_block():
    design = Design((np.repeat([0, 1, 2], 2), np.repeat([0, 1, 2], 2)))
    orders = design.permutations(generators(0, Stream.NULL, range(100)))
    for order in orders:
        np.testing.assert_array_equal(np.concatenate(design.units)[order], np.concatenate(design.units))
        np.testing.assert_array_equal(design.group[order][::2], design.group[order][1::2])
    assert len(np.unique(orders, axis=0)) == 8


def test_leverage_counts_subjects():
    design = Design((np.repeat([0, 1, 2, 3], 5), np.arange(4, 14)))
    np.testing.assert_allclose(design.leverages(design.matrix), np.repeat([1 / 4, 1 / 10], [20, 10]))


def groups(x, y):
    return [gpkl.Curves([0, 1], np.ones((6, 2)), covariates=own, name=name) for name, own in (("x", x), ("y", y))]


AGES = np.arange(6.0)


def test_numbers_and_labels_become_centred_columns():
    both = {"age": AGES, "site": list("abcabc"), "sex": list("fmffmm")}
    found = terms(groups(both, both), ["age", "site", "sex"])
    assert found.names == ("age", "site=b", "site=c", "sex")
    assert found.meanings[-1] == "sex m against f"
    np.testing.assert_allclose(
        found.matrix[:3], [[-2.5, -1 / 3, -1 / 3, -0.5], [-1.5, 2 / 3, -1 / 3, 0.5], [-0.5, -1 / 3, 2 / 3, -0.5]]
    )


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ({"a": AGES}, {}, "group 'y' has no covariate 'a'"),
        ({"a": AGES}, {"a": [1, 2, None, 4, 5, 6]}, "missing for 1 of the 6 curves of group 'y', such as 2"),
        ({"a": list("uvuvuv")}, {"a": [None, *"uvuvu"]}, "missing for 1"),
        ({"a": [3] * 6}, {"a": [3] * 6}, "for every curve"),
        ({"a": ["u"] * 6}, {"a": ["v"] * 6}, "collinear with the groups"),
        ({"a": AGES, "b": 12 * AGES}, {"a": AGES, "b": 12 * AGES}, "'b' is collinear with 'a';"),
        ({"a": AGES, "b": AGES}, {"a": AGES, "b": AGES + 1}, "'b' is collinear with 'a' and the groups"),
        ({"a": AGES}, {"a": list("uvuvuv")}, "numbers in one group and labels in another"),
        ({"a": list("abcdef")}, {"a": list("aghijk")}, "10 effects"),
    ],
)
def test_covariates_that_cannot_be_adjusted_for(x, y, message):
    with pytest.raises(ValueError, match=message):
        gpkl.compare(*groups(x, y), adjust=list(x))


def test_a_covariate_that_changes_within_a_curve():
    with pytest.raises(ValueError, match="'a' changes within a curve"):
        groups({"a": np.ones((6, 2))}, {})


@pytest.mark.parametrize(("gap", "warned"), [(2, False), (5, True)])
def test_groups_that_hardly_overlap(gap, warned):
    both = groups({"a": AGES}, {"a": AGES + gap})
    assert ["hardly overlap in covariate 'a'" in text for text in check_terms(both, terms(both, ["a"]))] == [
        True
    ] * warned


def test_a_small_group_that_lies_apart_is_warned_of():
    rng = np.random.default_rng(0)
    both = [
        gpkl.Curves([0, 1], rng.normal(size=(n, 2)), covariates={"a": rng.normal(mean, 1, n)})
        for n, mean in ((5, 4), (200, 0))
    ]
    (warning,) = check_terms(both, terms(both, ["a"]))
    assert "hardly overlap in covariate 'a'" in warning
