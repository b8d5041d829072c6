"""The running DICs, against the definitions applied to stored draws."""

import copy

import numpy as np
import pytest
from dense_model import World, conditional
from scipy.stats import norm

from ressm_features import RESSMFeatures, simulate_cohort
from ressm_features.model.fitting import run_chains, set_up, training_data
from ressm_features.model.population import Frame
from ressm_features.model.settings import Run, check_settings
from ressm_features.sampler.likelihood import Deviances, information_criteria, smooth
from ressm_features.sampler.simd import unpack

SCALE, N_TIMES = 2.0, 14


class Storing(Deviances):
    """Also keeps every subject's whole draw, with the states that are about to be drawn."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.worlds = []

    def __call__(self, study, state, draw, map_):
        row = []
        for signal, subject, group, rng in zip(
            study.signals, state.subjects, study.groups, copy.deepcopy(self._rngs), strict=True
        ):
            y = signal.samples[:, signal.rows] / SCALE
            segments = (unpack(array, len(y)).copy() for array in subject[2:])
            laws = state.dynamics.law(group), state.loadings.law(group)
            own = subject.dynamics.copy(), subject.loadings.copy()
            x = smooth(signal, subject, rng=rng)[0]
            row.append(World(y, x, *own, *segments, *copy.deepcopy(laws), study.prior.segment))
        self.worlds.append(row)
        super().__call__(study, state, draw, map_)


def conditional_deviance(y, fitted, noise_var):
    sd = SCALE * np.sqrt(noise_var)[:, None, None]
    axes = np.linalg.svd(np.hstack(y))[0].T
    rank = np.linalg.matrix_rank(np.hstack(y), rtol=1e-8)
    inside, outside = np.split(SCALE * axes @ (y - fitted), [rank], axis=1)
    return -2 * norm.logpdf(inside, 0, sd).sum() + np.sum((outside / sd) ** 2)


def signal_of(world):
    return world.segment_theta.swapaxes(1, 2) @ world.x


def complete_deviance(world):
    now, past = np.split(world.windows(), [len(world.a)], axis=1)
    states = -2 * norm.logpdf(now - world.segment_a @ past).mean() * world.x.size
    return conditional_deviance(world.y, signal_of(world), world.noise_var) + states


def dense_mean(world, field, index):
    size = getattr(world, field)[index].size
    mean, _ = conditional(lambda v: world.with_entries(field, index, v), size)
    return getattr(world.with_entries(field, index, mean), field)


def at_conditional_means(world):
    rank = np.linalg.matrix_rank(np.hstack(world.y), rtol=1e-8)
    shape = world.prior.noise_shape + rank * N_TIMES / 2
    scale = world.prior.noise_scale + np.sum(world.misfit() ** 2, axis=(1, 2)) / 2
    return world._replace(
        segment_a=dense_mean(world, "segment_a", ...),
        segment_theta=dense_mean(world, "segment_theta", (slice(None), world.free)),
        noise_var=scale / (shape - 1),
    )


@pytest.fixture(scope="module")
def eeg():
    settings = {"n_times": N_TIMES, "label_groups": True, "random_state": 0}
    return simulate_cohort(4, [2, 3, 2, 2], 4, **settings)[0]["eeg"]


def test_each_dic_equals_its_definition(eeg):
    names = eeg.iloc[0].ch_names
    referenced = [r.replace(data=r.data - r.data.mean(axis=1, keepdims=True)) for r in eeg[2:]]
    eeg = [*eeg[:2], *referenced]
    settings = check_settings(RESSMFeatures(2, 2))
    data = training_data(eeg, None, settings)
    frame = Frame(names, names, 2, 2, 125.0, SCALE, True, False, True)
    signals = list(map(frame.signal, eeg, data.checked.cohort.labels))
    setup = set_up(data._replace(frame=frame, signals=signals), settings)
    _, chains = run_chains(setup, Run(5, 4, 2, 0), 1, False, Storing)
    draws = [row for chain in chains for row in chain.worlds]

    def total(deviance):
        return np.array([[deviance(world) for world in row] for row in draws])

    drawn = total(lambda w: conditional_deviance(w.y, signal_of(w), w.noise_var))
    at_mean = 0
    for own in zip(*draws, strict=True):
        fitted = np.mean([signal_of(w._replace(x=dense_mean(w, "x", ...))) for w in own], axis=0)
        at_mean += conditional_deviance(own[0].y, fitted, np.mean([w.noise_var for w in own], 0))
    p_d = drawn.sum(axis=1).mean() - at_mean
    complete = 2 * total(complete_deviance)
    complete -= total(lambda w: complete_deviance(at_conditional_means(w)))
    expected = {
        "cDIC": complete.sum(axis=1).mean(),
        "DIC1": at_mean + 2 * p_d,
        "DIC2": at_mean + 3 * p_d,
        "DIC3": at_mean + 2 * 2 * np.var(-drawn / 2, axis=0, ddof=1).sum(),
    }
    assert information_criteria(setup.study, chains) == pytest.approx(expected, rel=1e-6)


def test_dics_leave_the_draws_alone_and_follow_the_unit(eeg):
    def fit(eeg, **settings):
        quick = {"n_warmup": 5, "n_draws": 30, "check_convergence": False, "random_state": 0}
        return RESSMFeatures(2, **quick, **settings).fit(eeg)

    plain, watched, threaded = fit(eeg), fit(eeg, dic=True), fit(eeg, dic=True, n_jobs=4)
    assert plain.posterior_.identical(watched.posterior_)
    assert plain.dic_ == {}
    assert threaded.dic_ == watched.dic_
    shift = 2 * np.log(4) * sum(each.data.size for each in eeg)
    louder = fit([each.replace(data=4 * each.data) for each in eeg], dic=True)
    assert louder.dic_ == pytest.approx({name: v + shift for name, v in watched.dic_.items()})
