"""The report's last part: the methods as they ran, their references, and how to repeat the run."""

from collections.abc import Iterator, Mapping
from typing import Any

from ressm_features._utils.words import in_words
from ressm_features.baselines.markers import MARKERS
from ressm_features.model.settings import LONG_CHAINS
from ressm_features.recordings.bands import band_edges

from ..comparison.parameters import Parameters
from ..comparison.result import Comparison
from ..comparison.verdict import describe_sequence
from ..plots.style import arm_name
from .page import Page
from .record import plain_settings
from .statistical_methods import average_effect, missing_values, tests, validation

#: How the text cites a work, and its entry in the list. Only those that are cited are listed.
REFERENCES = {
    "Athey and Wager, 2021": "Athey S, Wager S (2021). Policy learning with observational data. "
    "Econometrica 89, 133–161.",
    "Athey et al., 2019": "Athey S, Tibshirani J, Wager S (2019). Generalized random forests. "
    "Annals of Statistics 47, 1148–1178.",
    "Barachant et al., 2012": "Barachant A, Bonnet S, Congedo M, Jutten C (2012). Multiclass "
    "brain–computer interface classification by Riemannian geometry. IEEE Transactions on "
    "Biomedical Engineering 59, 920–928.",
    "Bigdely-Shamlo et al., 2015": "Bigdely-Shamlo N, Mullen T, Kothe C, Su KM, Robbins KA (2015). "
    "The PREP pipeline: standardized preprocessing for large-scale EEG analysis. Frontiers in "
    "Neuroinformatics 9, 16.",
    "Freedman and Lane, 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business & Economic Statistics 1, 292–298.",
    "Guo et al., 2024": "Guo X, Yang B, Loh JM, Wang Q, Wang Y (2024). A hierarchical random "
    "effects state-space model for modeling brain activities from electroencephalogram data. "
    "Biometrics 80, ujae130.",
    "Holm, 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65–70.",
    "Jas et al., 2017": "Jas M, Engemann DA, Bekhti Y, Raimondo F, Gramfort A (2017). Autoreject: "
    "automated artifact rejection for MEG and EEG data. NeuroImage 159, 417–429.",
    "Nie and Wager, 2021": "Nie X, Wager S (2021). Quasi-oracle estimation of heterogeneous "
    "treatment effects. Biometrika 108, 299–319.",
    "Spisak, 2022": "Spisak T (2022). Statistical quantification of confounding bias in machine "
    "learning models. GigaScience 11, giac082.",
    "Westfall and Young, 1993": "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing: "
    "Examples and Methods for p-Value Adjustment. New York: Wiley.",
}


def add_methods(
    page: Page,
    result: Comparison,
    recordings: Mapping[str, Any] | None = None,
    command: str | None = None,
) -> None:
    """Add the methods, their references and the command. The arguments are `write_report`'s."""
    paragraphs = methods(result, recordings)
    page.heading("Methods")
    for text in paragraphs:
        page.paragraph(text)
    page.heading("References", 3)
    cited = " ".join(paragraphs)
    page.bullets(entry for citation, entry in REFERENCES.items() if citation in cited)
    page.heading("Repeating the run", 3)
    if command is None:
        page.paragraph(
            "This comparison was run from Python. Call compare on the same cohort with the "
            "settings in plan.toml, which lies beside this report and marks any that it cannot "
            f"express. The seed is random_state={result.settings['random_state']}."
        )
    else:
        page.paragraph("In this report's folder, and with the versions above, run:")
        page.preformatted(command)


def methods(result: Comparison, recordings: Mapping[str, Any] | None = None) -> list[str]:
    """Describe what ran, in paragraphs that can be pasted into a paper."""
    settings = result.settings
    sequence = [describe_sequence(settings)] if settings.get("primary_question") else []
    parts = [
        _subjects(result),
        _outcomes(result),
        _preparation(recordings or {}),
        _features(result),
        missing_values(result),
        average_effect(result),
        [*tests(result), *sequence],
        validation(result),
        _software(result),
    ]
    return [text for part in parts if (text := " ".join(part))]


def _subjects(result: Comparison) -> Iterator[str]:
    settings = result.settings
    n, people = len(result.folds), settings.get("n_persons", len(result.folds))
    yield f"We analysed {n} " + ("subjects." if people == n else f"rows from {people} people.")
    if result.duplicates:
        yield "Recordings that duplicated one another were counted as one person's."
    if result.arms:
        control, *treated = map(arm_name, result.arms)
        yield f"We compared {in_words(treated)} with the control, {control}."


def _outcomes(result: Comparison) -> Iterator[str]:
    for name, about in result.outcomes.iterrows():
        coding = f", coded 1 for {about['positive']!r}" * (about["kind"] == "binary")
        yield about["definition"] or f"The outcome {name} was {about['kind']}{coding}."
        lost = result.participants.loc[result.participants["outcome"] == name, "lost"].any()
        if about["missing_data"]:
            complete = not lost and about["kind"] not in ("repeated measures", "time to event")
            yield "No value of it was missing." if complete else about["missing_data"]
        if result.arms:
            direction = about["direction"] or "the direction of benefit was not stated"
            yield f"The treatment's effect was the {about['scale']}; {direction}."


def _software(result: Comparison) -> Iterator[str]:
    versions = in_words(f"{k} {v}" for k, v in (result.software or result.versions).items())
    yield f"We used {versions}." if result.software else f"The installed software was {versions}."
    yield f"The random seed was {result.settings['random_state']}."


def _preparation(facts: Mapping[str, Any]) -> Iterator[str]:
    if not {"sfreq", "l_freq", "h_freq", "segment_seconds"} <= facts.keys():
        return
    for name, choice in facts.items():
        if name.startswith("condition "):
            yield f"The {name} was chosen by {choice}."
    if facts.get("annotation") is not None:
        yield f"Only the EEG marked {facts['annotation']} was used."
    low, high = facts["l_freq"], facts["h_freq"]
    steps = [f"resampled to {facts['sfreq']:g} Hz"] if facts["sfreq"] else []
    if low and high:
        steps.append(f"band-pass filtered at {low:g}–{high:g} Hz (zero-phase Butterworth)")
    elif low or high:
        kind = "high" if low else "low"
        steps.append(f"{kind}-pass filtered at {low or high:g} Hz (zero-phase Butterworth)")
    if facts.get("reference") == "average":
        steps.append("re-referenced to the average")
    steps.append(f"cut into {facts['segment_seconds']:g} s segments, unless already epoched")
    channels = f" of {len(facts['channels'])} channels" if facts.get("channels") else ""
    yield f"The EEG{channels} was {in_words(steps)}."
    if facts.get("missing_channels") == "interpolate":
        yield "A channel that only a minority of the files lacked was interpolated in those."
    if facts.get("cleaning") == "full":
        yield (
            "Cleaning comprised a notch filter for mains noise, interpolation of bad channels "
            "(Bigdely-Shamlo et al., 2015), removal of blinks by independent component analysis, "
            "and learned rejection thresholds (Jas et al., 2017)."
        )
    faults = ["was flat"] if facts.get("flat_ratio") else []
    if ratio := facts.get("outlier_ratio"):
        faults.append(f"had over {ratio:g} times its median standard deviation")
    if faults:
        yield f"A segment was dropped if a channel {' or '.join(faults)}."
    if most := facts.get("max_segments"):
        yield f"Up to {most} clean segments of each recording were kept, the earliest."


def _features(result: Comparison) -> Iterator[str]:
    settings = plain_settings(result)
    models: dict[str, list[str]] = {}
    for name, each in settings["feature_sets"].items():
        yield f"The feature set “{name}” consisted of {describe_feature_set(each)}."
        if isinstance(each, Parameters) and each[:2] == ("RESSMFeatures", "ressm_features"):
            models.setdefault(_model(each.values), []).append(f"“{name}”")
    for model, names in models.items():
        yield f"The RESSM of {in_words(names)} {model}."
    if changes := settings.get("change_sets"):
        (baseline,) = settings["baseline_eeg"]
        later = in_words(name for name in settings["eeg"] if name != baseline)
        yield (
            f"In {in_words(f'“{name}”' for name in changes)}, each feature was its value in "
            f"{later} minus that in {baseline}, from one fit to these recordings. The other EEG "
            f"features came from {baseline} alone."
        )
        if result.arms:
            yield "The changes were centred within each arm, and used only to predict the outcome."
    elif len(settings["eeg"]) > 1:
        yield f"Features were computed separately for {in_words(settings['eeg'])}."
    if settings["covariates"]:
        yield f"Every model included the covariates: {in_words(settings['covariates'])}."
    if settings.get("site") is not None and settings["eeg"]:
        yield f"EEG features were re-centred within each site ({settings['site']})."


def describe_feature_set(given: Parameters | list[Any] | str | None) -> str:
    """Name a feature set in a noun phrase."""
    if given is None:
        return "the covariates alone"
    if isinstance(given, list):
        return f"the column{'s' * (len(given) > 1)} {in_words(given)} of the table"
    if isinstance(given, str) or given.library != "ressm_features":
        return f"the output of {given}"
    kind, parameters = given.kind, given.values
    if kind == "RESSMFeatures":
        features = parameters["features"]
        which = features if isinstance(features, str) else in_words(features)
        return f"the {which} features of a random effects state-space model (RESSM)"
    if kind == "SpectralMarkers":
        markers = parameters["markers"] or MARKERS
        return f"the spectral markers {markers if isinstance(markers, str) else in_words(markers)}"
    if kind not in ("BandPower", "FilterBankRiemann"):
        return f"the output of {given}"
    edges = band_edges(parameters["bands"]).items()
    bands = in_words(f"{name} ({low:g}–{high:g} Hz)" for name, (low, high) in edges)
    if kind == "BandPower":
        scale = "log " * parameters["log"] + ("relative" if parameters["relative"] else "absolute")
        return f"each channel's {scale} power, by Welch's method, in {bands}"
    most = parameters["max_components"]
    signals = f"up to {most} principal components" if most else "the channels"
    return (
        f"the covariances of {signals} in {bands}, mapped to the Riemannian tangent space "
        "(Barachant et al., 2012)"
    )


def _model(parameters: Mapping[str, Any]) -> str:
    given = {name: parameters[name] for name in LONG_CHAINS if parameters[name] is not None}
    prior, lengths = parameters["prior"], LONG_CHAINS | given
    sampling = "{n_chains} × {n_draws} draws, after {n_warmup} warm-up sweeps".format(**lengths)
    if not given:
        sampling = "chains of the software's default length"
    prior = {"paper": "the published", "adaptive": "the software's adaptive"}.get(str(prior), prior)
    thinned = f", thinned by {thin}" if (thin := parameters.get("thin", 1)) > 1 else ""
    threshold = parameters.get("sign_threshold")
    signs = "" if threshold is None else f", with a sign threshold of {threshold}"
    return (
        f"(Guo et al., 2024) had {parameters['n_states']} latent states, order "
        f"{parameters['order']} and {prior} prior, and was fitted by Gibbs sampling "
        f"({sampling}{thinned}){signs}"
    )
