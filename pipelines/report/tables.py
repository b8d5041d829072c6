"""The tables and counts that the sections of a comparison's report show."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ressm_features.recordings.settings import Preparation

from ..comparison.findings import OutcomeFindings
from ..comparison.learners import score_name
from ..comparison.result import Comparison
from ..display.style import matching
from ..display.text import arm_name, number, p_value, with_interval
from ..plots import quality as quality_plots
from ..plots.outcomes import by_arm, category_counts
from ..study.dropout import kaplan_meier
from ..study.quality import CORRELATION_FACTOR, FACTORS, LIMIT, MAX_REPAIRED, MIN_PEERS, Quality

_PROBABILITY_SCORES = {"brier": "Brier score", "calibration_slope": "calibration slope"}
_QUESTIONS = {"effect": "modifies the effect", "prognosis": "predicts the outcome"}
_THIRDS = {
    "least benefit": "lowest third",
    "middle": "middle third",
    "most benefit": "highest third",
    "most - least": "benefit in the highest third minus the lowest",
}


def flow_counts(result: Comparison) -> dict[str, Any]:
    """Count the rows on their way to the analysis, and list who was left out for each reason."""
    intake, unusable = result.intake, result.intake.get("unusable", {})
    excluded = {name: matching(result.exclusions, outcome=name) for name in result.outcomes.index}
    given = int(result.outcomes["n"].iloc[0]) + len(excluded[result.outcomes.index[0]])
    return {
        "with_files": given + len(unusable),
        "unusable": _by_reason(unusable.items()),
        "taken_out": intake["subjects"] - len(unusable) - given if "files" in intake else 0,
        "given": given,
        "excluded": {
            k: _by_reason(x[["subject", "reason"]].to_numpy()) for k, x in excluded.items()
        },
    }


def participants(result: Comparison) -> pd.DataFrame:
    """Count each arm's rows, and its people if some have several rows."""
    flow = result.participants.assign(arm=lambda rows: rows["arm"].map(arm_name))
    if (flow["people"] == flow["analysed"]).all():
        flow = flow.drop(columns="people")
    return flow.rename(
        columns={"rows": "enrolled", "lost": "endpoint not observed", "people": "people analysed"}
    )


def baseline(result: Comparison) -> pd.DataFrame:
    """Lay out the baseline characteristics, with a column for each group."""

    def cell(row: dict[Any, Any]) -> str:
        if row["level"]:
            return _share(row["n"], row["size"])
        return f"{number(row['mean'])} ({number(row['sd'])})" if row["variable"] else str(row["n"])

    table = {}
    for group, rows in result.baseline.groupby("group", sort=False):
        records = rows.to_dict("records")
        table[""] = [f"{r['variable'] or 'n'}: {r['level']}".removesuffix(": ") for r in records]
        table[str(group)] = [cell(row) for row in records]
    return pd.DataFrame(table)


def observed(result: Comparison, outcome: str) -> pd.DataFrame:
    """Summarise an outcome as its kind requires, with a column for each arm."""
    about, columns = result.outcomes.to_dict("index")[outcome], {}
    for arm, own in by_arm(result, outcome).items():
        if about["kind"] == "time to event":
            cells = _survival(own, about["horizon"])
        elif about["kind"] == "repeated measures":
            cells = {
                f"{visit}: mean (SD), n": f"{_mean(x)}, {x.count()}" for visit, x in own.items()
            }
        elif about["kind"] == "continuous":
            values = own.iloc[:, 0].astype(float)
            low, median, high = map(number, values.quantile([0.25, 0.5, 0.75]))
            cells = {
                "mean (SD)": _mean(values),
                "median (quartiles)": f"{median} ({low} to {high})",
            }
        else:
            counts = category_counts(result, outcome).to_dict("index")[arm]
            cells = {f"{outcome}: {k}": _share(count, len(own)) for k, count in counts.items()}
        columns[arm] = {"n": str(len(own)), **cells}
    return pd.DataFrame(columns).rename_axis("").reset_index()


def slopes(result: Comparison, outcome: str) -> pd.DataFrame:
    """Lay out the calibration slopes of the predicted effects, with a column for each learner."""
    rows = matching(result.calibration(), outcome=outcome)
    return spread(_row_names(result, rows), "learner", with_interval(rows, "slope"))


def gains(result: Comparison, found: OutcomeFindings) -> pd.DataFrame:
    """Lay out the gains of the treatment rules, with a column for each learner."""
    names = _row_names(result, found.gains.drop(columns="arm"))
    return spread(names, "learner", with_interval(found.gains, "mean"))


def probabilities(result: Comparison, outcome: str, model: str) -> pd.DataFrame:
    """Lay out the Brier scores and calibration slopes, if the learner gives probabilities."""
    rows = matching(result.probabilities(model=model), outcome=outcome)
    rows = rows[rows["metric"].isin(_PROBABILITY_SCORES)]
    table = _row_names(result, rows).assign(score=rows["metric"].map(_PROBABILITY_SCORES))
    return spread(table, "score", with_interval(rows, "value"))


def constant_brier(result: Comparison, outcome: str) -> float:
    """Return the Brier score of giving every subject the same probability."""
    prevalence = matching(result.predictions, outcome=outcome)["observed"].mean()
    return prevalence * (1 - prevalence)


def sites(result: Comparison, outcome: str) -> pd.DataFrame:
    """Lay out the scores that count in the verdict, with a column for each held-out site."""
    labels, rows = _score_labels(result), matching(result.sites, outcome=outcome)
    rows = pd.concat(matching(rows, metric=k) for k in labels if result.metric(k).question)
    table = _row_names(result, rows)
    table.insert(0, "score", rows["metric"].map(labels))
    table["site"] = [f"{row.site} (n = {row.n})" for row in rows.itertuples()]
    return spread(table, "site", rows["value"])


def patterns(
    result: Comparison, outcome: str, question: str, features: str
) -> Iterator[dict[str, Any]]:
    """Yield the peak of a set's pattern for each arm and EEG column, and count its folds."""
    labels = {"outcome": outcome, "question": question, "features": features}
    arms: dict[Any, Any] = {str(arm): arm for arm in result.arms}
    for (arm, eeg), maps in matching(result.patterns, **labels).groupby(["arm", "eeg"], sort=False):
        maps = maps.dropna(subset="correlation")
        folds = matching(result.pattern_stability, **labels, arm=arm, eeg=eeg)["similarity"]
        yield {
            "arm": arms.get(arm, arm),
            "eeg": eeg,
            "peak": None if maps.empty else maps.iloc[maps["correlation"].abs().argmax()],
            "n_folds": len(folds),
            "n_unused": folds.isna().sum(),
        }


def tests(result: Comparison, outcome: str) -> pd.DataFrame:
    """Lay out the adjusted p-values, with a column for each question."""
    rows = matching(result.tests, outcome=outcome).dropna(subset="p_adjusted")
    table = _row_names(result, rows).assign(question=rows["question"].map(_QUESTIONS))
    return spread(table, "question", rows["p_adjusted"].map(p_value))


def differences(result: Comparison, outcome: str) -> pd.DataFrame:
    """Lay out the paired differences, starting with the scores that count in the verdict."""
    if (rows := matching(result.differences(), outcome=outcome)).empty:
        return rows
    upward = [result.higher_is_better(outcome, name) for name in rows["metric"]]
    counts = rows["metric"].map(lambda name: bool(result.metric(name).question))
    labels, same = _score_labels(result), rows["difference"].abs() <= 1e-9 * rows["se"]
    rows = rows.assign(difference=rows["difference"].mask(same, 0), low=rows["low"].mask(same))
    table = {
        "score": [labels[name] for name in map(score_name, rows["model"], rows["metric"])],
        "feature set": rows["features"],
        "compared with": rows["baseline"],
        "advantage (95% CI)": with_interval(in_benefit(rows, "difference", upward), "difference"),
        "adjusted p": rows["p_adjusted"].map(p_value),
        "winner": rows["better"].fillna("none: " + rows["reason"]),
    }
    return pd.DataFrame(table).loc[counts.sort_values(ascending=False, kind="stable").index]


def thirds(result: Comparison, found: OutcomeFindings) -> pd.DataFrame:
    """Lay out the effects in thirds of predicted benefit, with a column for each third."""
    rows = matching(result.gates(), outcome=found.name)
    upward = (rows["group"] != "most - least") | bool(found.about["higher_is_better"])
    cells = with_interval(in_benefit(rows, "effect", upward), "effect")
    return spread(_row_names(result, rows).assign(third=rows["group"].map(_THIRDS)), "third", cells)


def warned_subjects(result: Comparison) -> pd.DataFrame:
    """List all the subjects of each warning, whose text names only the first few."""
    rows = [(note, ", ".join(note.subjects)) for note in result.notes if note.subjects]
    return pd.DataFrame(rows, columns=["warning", "subjects"])


def quality_facts(quality: Quality | None, site: str) -> dict[str, Any] | None:
    """Gather what ``shared/quality.html`` shows, if anything. `site` is the word for a site."""
    if quality is None:
        return None
    table = quality.recordings
    rows = quality_plots.worst_first(table[table["doubts"].map(bool)])
    flagged = rows[["subject", *(name for name in ("eeg", "site") if table[name].nunique() > 1)]]
    flagged = flagged.assign(reason=rows["doubts"].map(" ".join))
    return {
        "source": quality,
        "plots": quality_plots,
        "site": site,
        "recordings": table,
        "flagged": flagged.rename(columns={"eeg": "recording", "site": site}),
        "columns": {eeg: _quality_of_column(quality, eeg, site) for eeg in table["eeg"].unique()},
        "assumed_rate": Preparation.sfreq,
        "min_peers": MIN_PEERS,
        "limit": LIMIT,
        "factors": FACTORS | {"correlation": CORRELATION_FACTOR},
        "max_repaired": MAX_REPAIRED,
    }


def in_benefit(rows: pd.DataFrame, centre: str, upward: Any) -> pd.DataFrame:
    """Reverse the estimates and intervals that are not `upward`, so that positive is better."""
    sign = np.where(upward, 1, -1)
    ends = sign * rows["low"], sign * rows["high"]
    return rows.assign(
        **{centre: sign * rows[centre]}, low=np.minimum(*ends), high=np.maximum(*ends)
    )


def spread(table: pd.DataFrame, columns: str, values: Iterable[Any]) -> pd.DataFrame:
    """Give each label in `columns` a column of `values`, keeping the order of the rows."""
    if table.empty:
        return table
    keys = list(table.columns.drop(columns))
    wide = pd.Series(list(values), pd.MultiIndex.from_frame(table[[*keys, columns]])).unstack()
    rows = table[keys].drop_duplicates().set_index(keys).index
    wide = wide.reindex(index=rows, columns=table[columns].unique()).rename_axis(columns=None)
    return wide.reset_index(allow_duplicates=True)


def _row_names(result: Comparison, rows: pd.DataFrame) -> pd.DataFrame:
    """Give each row's feature set, arm and learner, as far as the table has them."""
    names = rows.filter(["features", "arm"]).astype(str).rename(columns={"features": "feature set"})
    if "model" in rows:
        names["learner"] = [result.learners[name].label for name in rows["model"]]
    return names


def _score_labels(result: Comparison) -> dict[str, str]:
    """Map the name of each score to its label and its learner's."""
    return {
        score_name(model, name): f"{learner.metric(name).label} ({learner.label})"
        for model, learner in result.learners.items()
        for name in learner.metrics
    }


def _by_reason(left_out: Iterable[Any]) -> dict[str, list[Any]]:
    """Group pairs of a subject and a reason."""
    groups: dict[str, list[Any]] = {}
    for subject, reason in left_out:
        groups.setdefault(str(reason).rstrip("."), []).append(subject)
    return groups


def _mean(values: pd.Series) -> str:
    return f"{number(values.mean())} ({number(values.std())})"


def _share(count: int, total: int) -> str:
    return f"{count} ({count / total:.0%})" if total else "0"


def _survival(table: pd.DataFrame, horizon: float) -> dict[str, str]:
    times, survival = kaplan_meier(table["time"], table["event"])
    events = table["event"][table["time"] < horizon]
    area = survival @ np.diff(np.minimum(times, horizon), append=horizon)
    return {
        f"events before {horizon:.12g}": _share(int(events.sum()), len(table)),
        f"censored before {horizon:.12g}": _share(int((events == 0).sum()), len(table)),
        "probability of no event until then": f"{survival[times < horizon][-1]:.3f}",
        "restricted mean survival time": number(area),
    }


def _quality_of_column(quality: Quality, eeg: str, site: str) -> dict[str, Any]:
    rows, spectra = quality_plots.recordings_of(quality, eeg)
    counts = {text: rows[name].dropna().unique() for name, text in quality_plots.COUNTS.items()}
    return {
        "has_spectra": not spectra.empty,
        "n_flagged_spectra": (rows["flagged"] & spectra.notna().any(axis=1)).sum(),
        "constant": {text: values[0] for text, values in counts.items() if len(values) == 1},
        "varying": quality_plots.varying_measures(rows),
        "sites": _quality_by_site(rows, spectra, site) if rows["site"].nunique() > 1 else [],
    }


def _quality_by_site(rows: pd.DataFrame, spectra: pd.DataFrame, site: str) -> pd.DataFrame:
    level = (spectra - spectra.median()).mean(axis=1).astype(float)
    groups = rows.assign(level=10 ** (level / 20)).groupby("site")
    table = {
        "recordings": groups.size(),
        "flagged": groups["flagged"].sum(),
        "segments kept": groups["kept"].median().round().astype(int),
        "with repairs": (rows["repaired"] > 0).groupby(rows["site"]).sum(),
        "amplitude": groups["level"].median(),
    }
    if rows["repaired"].isna().all():
        del table["with repairs"]
    return pd.DataFrame(table).rename_axis(site).reset_index()
