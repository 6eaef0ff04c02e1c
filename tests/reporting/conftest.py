import pytest

import spark_gcwm
from spark_gcwm.reporting import output_files
from tests.portfolios import frequency
from tests.reporting.pages import hostile_portfolio


@pytest.fixture(scope="session")
def hostile_result():
    """A zero-inflated fit with every kind of section, whose levels look like code."""
    config = frequency(
        formula="Inflated ~ log(Density) + Fuel",
        family="zip",
        k="1..2",
        marginals={"lognormal": ["Density"], "categorical": ["Fuel"]},
    )
    return spark_gcwm.fit({**config, "fit": {"effort": 1}}, hostile_portfolio())._result


@pytest.fixture(scope="session")
def hostile_files(hostile_result):
    return output_files(hostile_result)
