import pytest

from spark_gcwm import InputError
from spark_gcwm.config import load_config


def model(**keys):
    return load_config({"data": {}, "model": {"formula": "y ~ x", "family": "gamma", **keys}}).model


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"family": ["poisson", "gamma"]}, "mixes counts with amounts"),
        ({"family": ["poisson", "gamma"], "exposure": "e"}, "mixes counts with amounts"),
        ({"family": ["bernoulli", "zip"]}, "Bernoulli sweep of its own"),
        ({"link": "probit"}, "gamma family has no link 'probit'. It has: log, inverse, identity"),
        ({"family": ["gamma", "pareto"], "link": "inverse"}, "pareto .* every listed family"),
        ({"family": "zip", "link": "sqrt"}, "zip family has no link 'sqrt'"),
        ({"family": "gaussian", "limit": 5}, "takes no limit. These do: lognormal, gamma, pareto"),
        ({"family": "pareto", "weights": "w"}, "pareto family takes no weights"),
        ({"family": "binomial"}, "needs model.trials"),
        ({"family": "binomial", "trials": 2.5}, "trials is 2.5"),
        ({"family": "binomial", "trials": 0}, "trials is 0"),
        ({"limit": 0}, "limit is 0"),
        ({"limit": True}, "a number or a column"),
        ({"limit": 100, "deductible": 100}, "above the deductible"),
        ({"deductible": -1}, "cannot be negative"),
        ({"marginals": {"binomial": ["b"]}}, "number of trials, as in {b: 10}"),
        ({"marginals": {"poisson": {"b": 3}}}, "a list of columns"),
        ({"marginals": {"poisson": ["b"], "binomial": {"b": 3}}}, "listed twice"),
        ({"covariance": ["EEE", "VVV"]}, "no gaussian or lognormal marginal"),
        ({"covariance": "VVX"}, "'VVX' is not known"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_the_cause(keys, words):
    with pytest.raises(InputError, match=words):
        model(**keys)


def test_a_link_applies_to_every_listed_family():
    families = model(family=["gaussian", "gamma"], link="log").families
    assert [family.link for family in families] == ["log", "log"]
    assert [family.link for family in model(family=["gaussian", "gamma"]).families] == [
        "identity",
        "log",
    ]


def test_limits_are_numbers_or_columns():
    assert model(limit="Cap", deductible=100).conditions == {"limit": "Cap", "deductible": 100}
