"""Bringing the description in a file of an earlier format up to date, before it is decoded."""

from typing import Any

#: The default features in models and plans of format 1, and in predictors of formats 1 and 2.
FORMER_DEFAULT = ["A_mean", "A_sd", "theta_norm", "B_in", "B_out"]
_TRANSFORMERS = (
    "RESSMFeatures",
    "FullRankFeatures",
    "BandPower",
    "FilterBankRiemann",
    "SpectralMarkers",
)


def migrate(node: Any) -> Any:
    """Return a copy of a description, in which every value keeps the meaning that it had."""
    if isinstance(node, list):
        return [migrate(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: migrate(value) for key, value in node.items()}
    if "n_states" in node and "features" in node:  # the parameters of a RESSMFeatures
        node["features"] = _with_former_default(node["features"])
    if node.get("type") in _TRANSFORMERS:  # in a predictor
        node["attributes"] = {"ch_names": None, "verbose": None} | node["attributes"]
    return node


def _with_former_default(features: Any) -> Any:
    names = features
    if isinstance(features, dict):  # a tuple or an array
        names = features.get("value", features.get("items"))
    names = names if isinstance(names, list) else [names]
    if "default" not in names:
        return features
    return [each for name in names for each in (FORMER_DEFAULT if name == "default" else [name])]
