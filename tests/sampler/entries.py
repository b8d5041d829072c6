"""Python entries to the sampler's helpers, which only compiled code can call."""

import functools

from ressm_features.sampler.compiled import kernel

#: Compiles a helper whose arguments are ordinary arrays. Processes share it through Numba's cache.
entry = functools.cache(kernel)
