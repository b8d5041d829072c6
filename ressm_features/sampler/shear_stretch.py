"""Moves that change the loadings and the states together: Θ → ΘG, x → G⁻¹x.

The samples determine Θx. With many channels, therefore, Θ given x and x given Θ both barely move,
while together they can move a long way. These moves change both, one column of Θ at a time:

* a *shear* adds g_a times column a to column q, and takes g_a x_q from x_a, for every a ≠ q;
* a *stretch* multiplies column q by c, and divides x_q by c.

Entries of Θ above the diagonal stay zero, so a shear may change the fit at the anchors; that is
what lets the states rotate. Each family is a group, and drawing its element from the posterior,
times the Jacobian, leaves the posterior invariant (the generalised Gibbs step of Liu and Sabatti,
2000). The conditional of g is Gaussian. Both moves are made for a subject with all its segments,
which is needed when segments lie close to their subject, and then for each segment alone.
"""

import math
from typing import NamedTuple

import numpy as np

from .algebra import (
    add,
    apply,
    draw_canonical,
    draw_gaussian,
    factor_in_place,
    multiply,
    normals,
    sum_segments,
)
from .compiled import helper
from .loadings import Column
from .simd import WIDTH, Array, Simd, as_simd, broadcast, extract, zeros
from .states import innovation_form
from .structures import Moments, Parents, Signal, Subject


class MoveInputs(NamedTuple):
    """What the moves read and keep up to date, besides the column."""

    signal: Signal
    subject: Subject
    moments: Moments
    forms: Array  # (block, (m+1)Q, (m+1)Q, WIDTH): ``innovation_form``; the moves do not change A
    initial_precision: float


@helper
def prepare_moves(
    signal: Signal, subject: Subject, moments: Moments, parents: Parents, column: Column
) -> MoveInputs:
    """Gather what the moves need, and rotate the segments' loadings into the column's basis."""
    forms, basis = np.zeros(moments.lagged.shape), parents.columns.basis[column.state]
    loadings, rotated = as_simd(subject.segment_loadings), as_simd(column.segments)
    for block in range(len(forms)):
        for state in range(loadings.shape[1]):
            multiply(basis, loadings[block, state], rotated[block, state])
        innovation_form(as_simd(subject.segment_dynamics)[block], as_simd(forms)[block])
    return MoveInputs(signal, subject, moments, forms, parents.initial_precision)


@helper
def move_subject(
    inputs: MoveInputs, column: Column, rng: np.random.Generator, relaxation: float
) -> None:
    """Shear and stretch one column of a subject and of all its segments alike."""
    state, weight, own = column.state, inputs.signal.weight, column.subject
    n_segments, _, n_times = inputs.signal.double.shape
    n_states, size = own.shape

    quadratics, linears = _prior_terms(column, own, np.zeros(size))
    quadratic = sum_segments(quadratics, weight).reshape(n_states, n_states)
    linear = sum_segments(linears, weight)
    for a in range(n_states):
        weighted = apply(column.precision, own[a])
        for k in range(size):
            linear[a] += own[a, k] * column.linear[k]
            for b in range(n_states):
                quadratic[a, b] += weighted[k] * own[b, k]

    precisions, scores = _shear_terms(inputs, state)
    precision = sum_segments(precisions, weight).reshape(n_states, n_states)
    shear = sum_segments(scores, weight)
    _add_prior(state, quadratic, linear, precision, shear)
    draw_canonical(precision, shear, rng, relaxation)
    shear[state] = 0.0
    block_shear = zeros((n_states,))
    for a in range(n_states):
        block_shear[a] = broadcast(shear[a])
        add(own[state], own[a], shear[a])
    for block in range(len(weight)):
        _shear(inputs.moments, column, block, block_shear)

    terms = sum_segments(_stretch_terms(inputs, state), weight)
    terms[2], terms[3] = _sheared_prior(state, quadratic, linear, shear)
    stretch = _draw_stretch(terms, (n_segments + 1) * size, n_segments * n_times, rng)
    for k in range(size):
        own[state, k] *= stretch
    for block in range(len(weight)):
        _stretch(inputs.moments, column, block, broadcast(stretch))


@helper
def move_segments(inputs: MoveInputs, column: Column, rng: np.random.Generator) -> None:
    """Shear and stretch one column of each segment, by its own amounts."""
    state, n_times = column.state, inputs.signal.double.shape[2]
    n_blocks, n_states, size, _ = column.segments.shape

    quadratic, linear = _prior_terms(column, np.zeros((n_states, size)), column.subject[state])
    precision, shear = _shear_terms(inputs, state)
    for block in range(n_blocks):
        _add_prior(state, quadratic[block], linear[block], precision[block], shear[block])
        factor_in_place(precision[block])
        draw_gaussian(precision[block], shear[block], normals(rng, n_states))
        shear[block, state] = broadcast(0.0)
        _shear(inputs.moments, column, block, shear[block])

    terms, own = _stretch_terms(inputs, state), np.empty(4)
    stretches = zeros((n_blocks,))
    by_segment = stretches.view(np.float64)
    for block in range(n_blocks):
        both = terms[block]
        both[2], both[3] = _sheared_prior(state, quadratic[block], linear[block], shear[block])
        for index in range(WIDTH):
            for term in range(4):
                own[term] = extract(both[term], index)
            by_segment[block * WIDTH + index] = _draw_stretch(own, size, n_times, rng)
        _stretch(inputs.moments, column, block, stretches[block])


@helper
def _prior_terms(column: Column, moving: Array, fixed: Array) -> tuple[Simd, Simd]:
    """Write each segment's log prior as -γᵀ quadratic γ / 2 + γᵀ linear.

    The new column is the mix γ of the old ones, and deviates from the subject's by
    γᵀ(segment - ``moving``) - ``fixed``.
    """
    n_blocks, n_states, size, _ = column.segments.shape
    quadratics = zeros((n_blocks, n_states, n_states))
    linears = zeros((n_blocks, n_states))
    weighted = zeros((size,))
    for block in range(n_blocks):
        segments, offset = as_simd(column.segments)[block], as_simd(column.offset)[block]
        for a in range(n_states):
            value = broadcast(0.0)
            for k in range(size):
                weighted[k] = column.eigenvalues[k] * (segments[a, k] - moving[a, k])
                value += weighted[k] * (fixed[k] + offset[k])
            linears[block, a] = value
            for b in range(a + 1):
                value = broadcast(0.0)
                for k in range(size):
                    value += weighted[k] * (segments[b, k] - moving[b, k])
                quadratics[block, a, b] = quadratics[block, b, a] = value
    return quadratics, linears


@helper
def _shear_terms(inputs: MoveInputs, state: int) -> tuple[Simd, Simd]:
    """Return the canonical parameters of g from the states' density and the fit at the anchors."""
    n_blocks, span, _, _ = inputs.forms.shape
    n_states = len(inputs.subject.loadings)
    precisions = zeros((n_blocks, n_states, n_states))
    scores = zeros((n_blocks, n_states))
    for block in range(n_blocks):
        form, lagged = as_simd(inputs.forms)[block], as_simd(inputs.moments.lagged)[block]
        gram, cross = as_simd(inputs.moments.gram)[block], as_simd(inputs.moments.cross)[block]
        loadings = as_simd(inputs.subject.segment_loadings)[block]
        for a in range(n_states):
            for h in range(0, span, n_states):
                for i in range(span):
                    scores[block, a] += form[h + a, i] * lagged[h + state, i]
                for n in range(0, span, n_states):
                    for b in range(n_states):
                        precisions[block, a, b] += form[h + a, n + b] * lagged[h + state, n + state]
            scores[block, a] += inputs.initial_precision * (gram[state, a] - lagged[state, a])
            precisions[block, a, a] += inputs.initial_precision * (
                gram[state, state] - lagged[state, state]
            )

        inverse_var = 1.0 / as_simd(inputs.subject.noise_var)[block]
        for anchor in range(state):  # where this column stays zero
            misfit = cross[state, anchor]
            for a in range(anchor + 1):
                misfit -= loadings[a, anchor] * gram[a, state]
            for a in range(anchor + 1):
                weighted = loadings[a, anchor] * inverse_var
                scores[block, a] -= weighted * misfit
                for b in range(anchor + 1):
                    precisions[block, a, b] += weighted * loadings[b, anchor] * gram[state, state]
    return precisions, scores


@helper
def _add_prior(state: int, quadratic: Simd, linear: Simd, precision: Simd, score: Simd) -> None:
    """Add the prior's terms at γ = e_q + g, and make the unused g_q independent of the rest."""
    for a in range(len(score)):
        score[a] += linear[a] - quadratic[a, state]
        for b in range(len(score)):
            precision[a, b] += quadratic[a, b]
            if a != b and (a == state or b == state):
                precision[a, b] *= 0.0


@helper
def _sheared_prior(state: int, quadratic: Simd, linear: Simd, shear: Simd) -> tuple[Simd, Simd]:
    """Return γᵀ quadratic γ and γᵀ linear at γ = e_q + ``shear``."""
    square, product = quadratic[state, state], linear[state]
    for a in range(len(shear)):
        product += shear[a] * linear[a]
        square += 2.0 * shear[a] * quadratic[a, state]
        for b in range(len(shear)):
            square += shear[a] * shear[b] * quadratic[a, b]
    return square, product


@helper
def _stretch_terms(inputs: MoveInputs, state: int) -> Simd:
    """Return the states' two terms of ``_draw_stretch``, with room for the prior's two."""
    n_blocks, span, _, _ = inputs.forms.shape
    n_states = len(inputs.subject.loadings)
    terms = zeros((n_blocks, 4))
    for block in range(n_blocks):
        form, lagged = as_simd(inputs.forms)[block], as_simd(inputs.moments.lagged)[block]
        first = as_simd(inputs.moments.gram)[block, state, state] - lagged[state, state]
        own, everything = broadcast(0.0), broadcast(0.0)
        for h in range(state, span, n_states):
            for i in range(span):
                everything += form[h, i] * lagged[h, i]
            for n in range(state, span, n_states):
                own += form[h, n] * lagged[h, n]
        terms[block, 0] = own + inputs.initial_precision * first
        terms[block, 1] = own - everything
    return terms


@helper
def _draw_stretch(terms: Array, n_loadings: int, n_samples: int, rng: np.random.Generator) -> float:
    """Draw c by slice sampling log c, starting from c = 1 (Neal, 2003).

    The Jacobian counts the loadings that grow by c and the samples of the state that shrink.
    """
    width = 6.0 / math.sqrt(n_samples)  # about eight standard deviations
    at_start = terms[1] + terms[3] - (terms[0] + terms[2]) / 2
    level = at_start - rng.standard_exponential()
    low = -width * rng.random()
    high = low + width
    while high - low > 1e-12:
        log_c = low + (high - low) * rng.random()
        c = math.exp(log_c)
        states = (terms[1] - terms[0] / (2 * c)) / c
        prior = (terms[3] - terms[2] * c / 2) * c
        if states + prior + (n_loadings - n_samples) * log_c > level:
            return c
        if log_c < 0:
            low = log_c
        else:
            high = log_c
    return 1.0


@helper
def _shear(moments: Moments, column: Column, block: int, shear: Simd) -> None:
    """Apply a shear to one block's column and to the cross-products of its states."""
    state, segments = column.state, as_simd(column.segments)[block]
    lagged, gram = as_simd(moments.lagged)[block], as_simd(moments.gram)[block]
    cross = as_simd(moments.cross)[block]
    for a in range(len(shear)):
        if a == state:
            continue
        g = shear[a]
        add(segments[state], segments[a], g)
        add(cross[a], cross[state], 0.0 - g)
        _subtract_state(gram, a, state, g)
        for h in range(0, len(lagged), len(shear)):
            _subtract_state(lagged, h + a, h + state, g)


@helper
def _subtract_state(products: Simd, target: int, source: int, amount: Simd) -> None:
    for i in range(len(products)):
        products[target, i] -= amount * products[source, i]
    for i in range(len(products)):
        products[i, target] -= amount * products[i, source]


@helper
def _stretch(moments: Moments, column: Column, block: int, stretch: Simd) -> None:
    """Apply a stretch to one block's column and to the cross-products of its states."""
    state, segments, shrink = column.state, as_simd(column.segments)[block], 1.0 / stretch
    lagged, cross = as_simd(moments.lagged)[block], as_simd(moments.cross)[block]
    for k in range(segments.shape[1]):
        segments[state, k] *= stretch
    for channel in range(cross.shape[1]):
        cross[state, channel] *= shrink
    _scale_state(as_simd(moments.gram)[block], state, shrink)
    for h in range(state, len(lagged), len(cross)):
        _scale_state(lagged, h, shrink)


@helper
def _scale_state(products: Simd, target: int, amount: Simd) -> None:
    for i in range(len(products)):
        products[target, i] *= amount
        products[i, target] *= amount
