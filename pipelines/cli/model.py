"""The commands that fit or apply the model itself: ``features``, ``fit`` and ``select``."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ressm_features import Preparation, RESSMFeatures, load, read_recording, select_model
from ressm_features._utils.atomic import Content, write_files
from ressm_features._utils.messages import Message, keeping_warnings, warn
from ressm_features._utils.words import listing
from ressm_features.recordings.base import FILE_SETTINGS
from ressm_features.recordings.provenance import eeg_columns
from ressm_features.selection.search import CRITERIA, check_grid

from ..report.model import selection_page
from ..report.page import Page, write_page
from ..report.spreadsheet import to_csv
from ..report.tables import quality_facts
from ..study.duplicates import find_duplicates
from ..study.quality import summarise_quality
from . import data, options
from .command import Args, Command, Option, Section, given, refuse, stated, tell
from .options import QUIET, REPORT

_FREE = ("features", "n_jobs", "verbose", *FILE_SETTINGS)  # all else is a saved model's to say


@click.command(
    "features",
    cls=Command,
    sections=[
        Section(
            "Input and output",
            [
                options.folder("; with --model, a single file is accepted too"),
                options.output("FILE", "the CSV file to write"),
                REPORT,
                Option(
                    "--quality",
                    "FILE",
                    "write an HTML page on the quality of the recordings, with the flagged "
                    "subjects first; without -o, no model is fitted",
                    Path,
                ),
                QUIET,
            ],
        ),
        Section(
            "Saved model",
            [
                Option("--model", "FILE", "score with this model and fit nothing", Path),
                Option("--subject", "ID", "the id, for a single file (default: its name)"),
                Option("--group-label", "LABEL", "the group in the model, for a single file"),
            ],
            "A saved model fixes the preparation and the parameters, and options that contradict "
            "it are refused. You may still set --features, --n-jobs, --line-freq and the options "
            "of plain arrays.",
        ),
        *options.data_sections(),
        options.model_section(),
    ],
    epilog="\b\nExamples:\n"
    "  ressm features study/ --features predictive -o features.csv\n"
    "  ressm features patient.edf --model model.nc -o patient.csv\n"
    "  ressm features study/ --quality quality.html",
)
def features_command(**args: Any) -> None:
    """Write one row of features per subject.

    The model is fitted to the folder, unless --model names one that 'ressm fit' saved.
    """
    if not given(args, "output", "quality"):
        raise click.UsageError("the following arguments are required: -o/--output, or --quality")
    if "model" in args and args["folder"].is_file():
        reason = "can only be used with a folder. For one file, use --subject and --group-label."
        refuse(args, options.FOLDER_OPTIONS, reason)
    elif args["folder"].exists():
        reason = (
            "can only be used with --model and one file. For a folder, use --table and --group."
        )
        refuse(args, ["subject", "group_label"], reason)
    if "model" in args:
        model, preparation = _open_model(args)
        data.check_outputs(data.output_files(args), data.input_files(args, preparation))
        cohort = _read_for_model(args, model, preparation)
    else:
        data.check_outputs(data.output_files(args), data.input_files(args))
        model = RESSMFeatures(**options.model_parameters(args))
        cohort = data.read_data(args, several_columns=True)

    files, done = data.with_report(args, cohort, {}), []
    notes: list[Message] = []  # the page reads the misfits from the warnings
    if "output" in args:
        with keeping_warnings(notes) if "quality" in args else nullcontext():
            features = _features(args, model, cohort)
        files[args["output"]] = to_csv(features)
        who = f"{len(cohort)} subjects" if len(cohort) > 1 else f"subject {cohort.index[0]}"
        done.append(f"{features.shape[1]} features of {who} to {args['output']}")
    if "quality" in args:
        files[args["quality"]] = _quality_page(args, cohort, notes).html()
        done.append(f"a page on the quality of the recordings to {args['quality']}")
    write_files(files)
    tell(args, f"Wrote {', and '.join(done)}.")


def _open_model(args: Args) -> tuple[RESSMFeatures, Preparation]:
    """Load the saved model, and decide how new files are prepared."""
    refuse(
        args,
        ["condition"],
        "has no use with a saved model, which is of one condition. Choose its files with --task, "
        "--session, --run or --pattern.",
    )
    model, parameters = load(args["model"]), options.model_parameters(args, check=False)
    if "seed" not in stated(click.get_current_context()):
        del parameters["random_state"]
    data.refuse_conflicts(args["model"], parameters, model.get_params(), _FREE)
    model.set_params(**parameters).check_parameters()
    return model, data.fixed_preparation(args, args["model"], model, model.preparation_, _FREE)


def _read_for_model(args: Args, model: RESSMFeatures, preparation: Preparation) -> pd.DataFrame:
    """Read a folder, or one file, as a cohort."""
    path, group = args["folder"], args.get("group_label")
    if group is not None:
        groups = pd.Series(list(model.groups_), dtype=object)
        group = data.label(groups, group, "--group-label", "group", "the model")
    with data.reading_for("model", _FREE, "Fit a model with --channels that it has."):
        if path.is_file():
            eeg = read_recording(
                path, subject=args.get("subject"), group=group, preparation=preparation
            )
            cohort = pd.DataFrame({"eeg": [eeg]}, pd.Index([eeg.subject], name="subject"))
        else:
            cohort = data.read_data(args, preparation)
    strays = [subject for subject, each in cohort["eeg"].items() if each.group not in model.groups_]
    if strays and len(model.groups_) > 1:
        warn(
            f"Subject {listing(strays)} is in none of the model's groups "
            f"({listing(model.groups_)}), and is scored against the pooled population. "
            f"{'--group-label' if path.is_file() else '--group'} gives the group."
        )
    return cohort


def _features(args: Args, model: RESSMFeatures, cohort: pd.DataFrame) -> pd.DataFrame:
    model.set_output(transform="pandas")
    if "model" not in args:  # all conditions share one fit
        model.fit(pd.concat([cohort[name].dropna() for name in eeg_columns(cohort)]))
    blocks = [
        pd.DataFrame(model.transform(cohort[name].dropna())).add_prefix(
            f"{name}__" if "condition" in args else ""
        )
        for name in eeg_columns(cohort)
    ]
    return pd.concat(blocks, axis=1).reindex(cohort.index)


def _quality_page(args: Args, cohort: pd.DataFrame, notes: Sequence[Message]) -> Page:
    eeg = cohort[eeg_columns(cohort)]
    # The model's groups, such as sites, are the peers among which a recording is judged.
    groups = eeg.map(lambda recording: str(recording.group), na_action="ignore")
    sites = pd.Series([row.dropna().iloc[0] for _, row in groups.iterrows()])
    _, duplicates = find_duplicates(eeg, np.arange(len(eeg)))
    quality = summarise_quality(eeg, sites if sites.nunique() > 1 else None, duplicates, notes)
    return Page("Data quality").add(
        "model/quality.html",
        quality=quality_facts(quality, "group"),
        model_ran="output" in args,
        excluded={k: fault["reason"] for k, fault in cohort.attrs.get("excluded", {}).items()},
    )


@click.command(
    "fit",
    cls=Command,
    sections=[
        Section(
            "Input and output",
            [
                options.folder(),
                options.output("FILE", "such as model.nc", required=True),
                REPORT,
                QUIET,
            ],
        ),
        *options.data_sections(),
        options.model_section(),
    ],
    epilog="\b\nExample:\n  ressm fit study/ --features predictive --report losses.csv -o model.nc",
)
def fit_command(**args: Any) -> None:
    """Fit the model to a folder of EEG, and save it with its preparation as one netCDF file.

    'ressm features --model' then scores new subjects with it.
    """
    data.check_outputs(data.output_files(args), data.input_files(args))
    model = RESSMFeatures(**options.model_parameters(args))
    cohort = data.read_data(args)
    model.fit(cohort["eeg"])
    model.set_params(n_jobs=None, verbose=None)  # they belong to this run, not to the model
    write_files(data.with_report(args, cohort, {args["output"]: model.save}))
    size = f"{len(cohort)} subjects and {len(model.ch_names_)} channels"
    tell(args, f"Wrote a model of {size} to {args['output']}.")


@click.command(
    "select",
    cls=Command,
    sections=[
        Section(
            "Input and output", [options.folder(), options.output_folder("ressm-select"), QUIET]
        ),
        Section(
            "Grid",
            [
                Option(
                    "--n-states",
                    "N,N",
                    "the numbers of states to try (default: 2,3,4,5,6)",
                    options.list_of(click.INT),
                    default="2,3,4,5,6",
                ),
                Option(
                    "--order",
                    "N,N",
                    "the orders to try (default: 1,2)",
                    options.list_of(click.INT),
                    default="1,2",
                ),
                Option(
                    "--criterion",
                    "NAME",
                    f"one of {', '.join(CRITERIA)} (default: held_out)",
                    click.Choice(CRITERIA),
                    default="held_out",
                ),
                Option(
                    "--held-out",
                    "SHARE",
                    "the proportion at the end of each segment that is held out of the fits "
                    "(default: 0.25)",
                    float,
                    default=0.25,
                ),
            ],
        ),
        *options.data_sections(),
        options.model_section(leave_out=["n_states", "order"]),
    ],
    epilog="\b\nExample:\n  ressm select study/ --n-states 3,4,5,6,8 --order 1,2,3 -o selection/",
)
def select_command(n_states: list[int], order: list[int], **args: Any) -> None:
    """Fit a grid of models, and write their criteria, a report, and the chosen model.

    That model is fitted to all the data.
    """
    names = ["criteria.csv", "report.html", "model.nc", data.PREPARATION]
    data.check_output_folder(args["output"], names, data.input_files(args))
    parameters = options.model_parameters(args, check=False)
    rule = given(args, "criterion", "held_out")
    check_grid(RESSMFeatures(**parameters), n_states, order, **rule)

    cohort = data.read_data(args)
    selection = select_model(cohort["eeg"], n_states, order, **rule, **parameters)
    files: dict[str, Content] = {
        "criteria.csv": to_csv(selection.table),
        "model.nc": selection.best_estimator_.set_params(n_jobs=None, verbose=None).save,
        data.PREPARATION: data.preparation_csv(cohort),
    }
    page = selection_page(selection, data.describe_data(args, cohort))
    report = write_page(page, args["output"], files)
    tell(args, f"Wrote {report}, with the table and the model.", selection)
