"""Bringing the description in an earlier release's file up to date, before it is decoded."""

from typing import Any

#: The default features in models and plans of format 1, and in predictors of formats 1 and 2.
FORMER_DEFAULT = ["A_mean", "A_sd", "theta_norm", "B_in", "B_out"]

_EMPTY_TUPLE = {"type": "tuple", "value": []}
_TRANSFORMER = {"ch_names": None, "verbose": None}
_SPECTRAL = {**_TRANSFORMER, "preparation_": None, "needs_": None}

#: For each stored type, the fields or attributes that it has gained since its first release. Each
#: has the value, as `values.encode` writes it, with which a file that lacks it keeps its meaning.
ADDED: dict[str, dict[str, Any]] = {
    "Frame": {"detects_rank": False, "partial_sweeps": False, "paired_poles": True},
    "RESSMFeatures": {**_TRANSFORMER, "thin": 1, "sign_threshold": None, "full_rank_": None},
    "FullRankFeatures": _TRANSFORMER,
    "BandPower": {**_SPECTRAL, "total_": None},
    "FilterBankRiemann": {**_SPECTRAL, "max_components": None, "tol": 1e-8, "components_": None},
    "SpectralMarkers": {**_SPECTRAL, "slowest_rhythm_": None},
    "DesignMatrix": {"site": None, "columns": _EMPTY_TUPLE, "sites_": None, "_table": None},
    "CovariateEncoder": {"block": "clinical"},
    "EffectRidge": {"_posterior": None, "_importances": None},
    "Limits": {"extremes": None},
    "Recalibration": {"effect_shift": None, "effect_shift_se": None},
    "Predictor": {
        "stored_definition": None,
        "training": None,
        "recalibration": None,
        "plausible": None,
        "strata": _EMPTY_TUPLE,
        "modifier_p_value": None,
    },
}


def migrate(node: Any, *, former_default: bool) -> Any:
    """Return a copy of a description, in which every value keeps the meaning that it had.

    With `former_default`, the set of features named "default" is spelled out as it then was.
    """
    if isinstance(node, list):
        return [migrate(item, former_default=former_default) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: migrate(value, former_default=former_default) for key, value in node.items()}
    if former_default and "n_states" in node and "features" in node:  # of a RESSMFeatures
        node["features"] = _with_former_default(node["features"])
    if "fitted" in node and "parameters" in node:  # a model, whose constructor adds parameters
        added = ADDED.get(node.setdefault("class", "RESSMFeatures"), {})
        node["fitted"] = {k: v for k, v in added.items() if k.endswith("_")} | node["fitted"]
    elif "fields" in node and "type" in node:  # a record
        node["fields"] = ADDED.get(node["type"], {}) | node["fields"]
    elif (
        "attributes" in node and "type" in node
    ):  # an estimator, which must not come to look fitted
        is_fitted = any(name.endswith("_") for name in node["attributes"])
        added = ADDED.get(node["type"], {})
        added = {k: v for k, v in added.items() if is_fitted or not k.endswith("_")}
        node["attributes"] = added | node["attributes"]
    return node


def _with_former_default(features: Any) -> Any:
    names = features
    if isinstance(features, dict):  # a tuple or an array
        names = features.get("value", features.get("items"))
    names = names if isinstance(names, list) else [names]
    if "default" not in names:
        return features
    return [each for name in names for each in (FORMER_DEFAULT if name == "default" else [name])]
