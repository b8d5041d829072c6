import pickle
import threading
import warnings

from ressm_features._utils.messages import Message, gather, recording_warnings


def test_threads_and_nested_blocks_keep_their_own_warnings():
    barrier, found = threading.Barrier(2), {}

    def work(name):
        with recording_warnings() as outer:
            with recording_warnings() as inner:
                barrier.wait()
                warnings.warn(f"inner {name}", stacklevel=1)
            warnings.warn(f"outer {name}", stacklevel=1)
            barrier.wait()
        found[name] = [inner, outer]

    threads = [threading.Thread(target=work, args=(name,)) for name in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == {name: [[f"inner {name}"], [f"outer {name}"]] for name in "ab"}


def test_merged_warnings_keep_their_argument():
    fits = []
    for value in (2, 3):
        with recording_warnings() as notes:
            warnings.warn(Message(f"Lower `n_states={value}`."), stacklevel=1)
        fits.append(pickle.loads(pickle.dumps(notes)))
    (note,) = gather([*fits, []])
    assert note == "In 2 of 3 fits, first as: Lower `n_states=2`."
