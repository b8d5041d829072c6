import pytest

from ressm_features import Preparation
from ressm_pipelines.cli import fit_command, options
from ressm_pipelines.cli.command import arguments


def parse(text):
    return arguments(fit_command.make_context("fit", ["study", "-o", "model.nc", *text.split()]))


def test_an_option_overrides_the_preset():
    settings = options.preparation(parse("--line-freq 50 --preset paper"))
    assert settings == Preparation.preset("paper", line_freq=50)
    assert settings == Preparation(cleaning="full", line_freq=50, h_freq=50, outlier_ratio=None)
    with pytest.raises(ValueError, match="`preset` must be paper, not 'other'"):
        Preparation.preset("other")


def test_the_chains_options_reach_the_model():
    given = options.model_parameters(parse("--thin 10 --sign-threshold -0.2"))
    assert (given["thin"], given["sign_threshold"]) == (10, -0.2)
