"""Time and memory of one fit on two threads, of simulated, memory-mapped EEG. Needs Linux."""

import tempfile
import threading
import time
from pathlib import Path

import pandas as pd

from ressm_features import RESSMFeatures, convergence_table

from .common import N_SUBJECTS, make_parser, show
from .cross_validation import mapped_eeg, watch

if __name__ == "__main__":
    parser = make_parser(__doc__)
    for name, default in {"subjects": N_SUBJECTS, "channels": 54, "warmup": 4, "draws": 8}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    model = RESSMFeatures(5, 1, n_warmup=args.warmup, n_draws=args.draws, n_jobs=2, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        samples = mapped_eeg(Path(folder, "eeg.npy"), args.subjects, args.channels)
        peak, start = [0.0], time.perf_counter()
        threading.Thread(target=watch, args=[peak, {}, 0.05], daemon=True).start()
        model.set_params(check_convergence=args.draws > 8).fit(samples)
    figures = {"seconds": time.perf_counter() - start, "peak memory (GB)": peak[0]}
    show(f"EEG of shape {samples.shape}", pd.Series(figures), 2)
    show("Convergence", convergence_table(model).set_index("variable"))
