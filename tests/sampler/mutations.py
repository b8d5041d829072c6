"""Faults planted in the sampler, each as a context in which ``chain.step`` is wrong.

The sweep's own source runs uncompiled, and hands one compiled step a falsified argument.
"""

from types import FunctionType
from unittest import mock

import numpy as np
from entries import entry

from ressm_features.sampler import chain, hierarchy
from ressm_features.sampler.hierarchy import draw_hyperparameter, draw_precision
from ressm_features.sampler.sweep import segment_deviations, sweep


def falsified_sweep(**falsify):
    """Pass the arguments of the named steps through the given functions."""
    module = sweep.__globals__
    names = {name: entry(module[name]) for name in sweep.__code__.co_names if name in module}
    for name, change in falsify.items():
        names[name] = lambda *args, step=names[name], change=change: step(*change(*args))
    run = FunctionType(sweep.__code__, module | names)

    def advance(signal, subject, parents, moments, rng, _trace, schedule, start, _stop):
        run(signal, subject, parents, moments, rng, schedule.whole[start], schedule.relaxation)
        return entry(segment_deviations)(subject, len(signal.samples))

    return mock.patch.object(chain, "advance", advance)


def _forget_loadings_in_jacobian(inputs, column, rng):
    # The exponent is (loadings - samples): as many more samples as loadings leave (-samples).
    n_segments, n_channels, n_times = inputs.signal.samples.shape
    longer = np.zeros((n_segments, n_channels, n_times + len(column.eigenvalues)))
    longer.flags.writeable = False
    return inputs._replace(signal=inputs.signal._replace(double=longer)), column, rng


def _forget_anchors(inputs, column, rng):
    noisy = inputs.subject._replace(noise_var=np.full_like(inputs.subject.noise_var, np.inf))
    return inputs._replace(subject=noisy), column, rng


def _raise_noise_shape(signal, subject, moments, parents, rng):
    return signal, subject, moments, parents._replace(noise_shape=parents.noise_shape + 1), rng


def _forget_initial_prior(signal, subject, _, *rest):
    return signal, subject, 0.0, *rest


def _count_padding(subject, weight, *rest):
    return subject, np.ones_like(weight), *rest


def _precision_with_extra_dof(prior, hyper, scatter, rng):
    return draw_precision(prior, hyper, scatter._replace(n_terms=scatter.n_terms + 1), rng)


def _hyperparameter_without_prior(prior, *args):
    return draw_hyperparameter(prior._replace(guess_sd=np.inf), *args)


MUTATIONS = {
    "stretch's Jacobian": lambda: falsified_sweep(move_segments=_forget_loadings_in_jacobian),
    "shear's anchor term": lambda: falsified_sweep(move_segments=_forget_anchors),
    "noise shape": lambda: falsified_sweep(draw_noise=_raise_noise_shape),
    "first states' prior": lambda: falsified_sweep(draw_states=_forget_initial_prior),
    "padding counted": lambda: falsified_sweep(shift_dynamics=_count_padding),
    "Wishart's degrees of freedom": lambda: mock.patch.object(
        hierarchy, "draw_precision", _precision_with_extra_dof
    ),
    "hyperparameters' prior": lambda: mock.patch.object(
        hierarchy, "draw_hyperparameter", _hyperparameter_without_prior
    ),
}
