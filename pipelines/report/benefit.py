"""Who benefits: the effect in thirds of predicted benefit, its calibration, and the rules."""

import pandas as pd

from ..comparison.findings import Findings, OutcomeFindings
from ..comparison.result import Comparison
from ..plots.benefit import plot_gates, plot_policy_tree
from ..plots.selection import matching, models_of
from ..plots.style import arm_name
from .cells import row_names, spread, with_interval
from .page import Page


def add_benefit(page: Page, result: Comparison, findings: Findings) -> None:
    """Add the section, for each outcome that has held-out effects or rules."""
    slopes = result.calibration()
    for found in findings.outcomes:
        if not models_of(result, found.name, "effect", "rule"):
            continue
        page.heading("Who benefits" + f": {found.name}" * (len(findings.outcomes) > 1))
        if not found.answers["effect"].passed:
            page.notice(
                "No test found that the effect varies between subjects, so this section is only "
                "descriptive. A model fitted to noise also ranks subjects and proposes a rule."
            )
        if len(own := matching(slopes, outcome=found.name)):
            _predicted_effects(page, result, found, own)
        if len(found.gains):
            _rules(page, result, found)


def _predicted_effects(
    page: Page, result: Comparison, found: OutcomeFindings, slopes: pd.DataFrame
) -> None:
    control, *treated = result.arms
    way = "rise" if found.about["higher_is_better"] else "fall"
    for arm in treated:
        caption = (
            f"The effect of {arm_name(arm)} against {arm_name(control)} on {found.name}, in thirds "
            "of the held-out subjects ranked by predicted benefit (sorted group average treatment "
            "effects, GATES), with 95% confidence intervals. If a learner identifies who benefits, "
            f"its points {way} from left to right."
        )
        name = "gates", found.name, arm if len(treated) > 1 else ""
        with page.figure(caption, name=name) as figure:
            plot_gates(result, found.name, arm=arm, figure=figure)
    page.heading("Calibration of the predicted effects", 3)
    page.table(
        spread(row_names(result, slopes), "learner", with_interval(slopes, "slope")),
        "The calibration slope (95% CI) of held-out effects on predicted effects. It is 1 if the "
        "predicted differences between subjects have the right size, and 0 if they carry no "
        "information. A dash marks a learner that predicts the same effect for every subject.",
    )


def _rules(page: Page, result: Comparison, found: OutcomeFindings) -> None:
    gains, answer = found.gains, found.answers["effect"]
    page.heading("Treatment rules", 3)
    page.table(
        spread(
            row_names(result, gains.drop(columns="arm")), "learner", with_interval(gains, "mean")
        ),
        f"The gain (95% CI) in {found.name} from choosing each held-out subject's arm by a rule, "
        f"compared with giving everybody {arm_name(gains['arm'].iloc[0])}, the best single arm. A "
        "positive gain is an improvement, net of any cost of treatment. A learner of effects "
        "chooses the arm that it predicts to be best.",
    )
    if (tree := result.policies.get((answer.features, found.name))) is None:
        return
    which = f'The policy tree for "{answer.features}" ({answer.reason}), fitted to the full sample'
    if tree.depth_ == 0:
        page.paragraph(f"{which}, has no split: {tree.rule().splitlines()[0]}.")
        return
    caption = (
        f"{which}. The trees of the folds may differ from it. A tree can split on noise, so trust "
        "it only if its gain is clearly positive."
    )
    with page.figure(caption, name=("policy-tree", found.name)) as figure:
        plot_policy_tree(result, found.name, features=answer.features, figure=figure)
