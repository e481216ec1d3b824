"""The measures that the study of workers takes."""

import itertools
import math

import numpy as np
import pytest

from rcma_opt.benchmarks._tasks import bbob_task
from study_parallel import SIGMA, Study, completions


def test_simulated_workers_finish_in_order_and_are_never_idle():
    times, workers = zip(*itertools.islice(completions(16, 0), 16_000), strict=True)
    assert list(times) == sorted(times)
    assert set(workers) == set(range(16))
    assert times[-1] == pytest.approx(1000 * math.exp(SIGMA**2 / 2), rel=0.02)


def test_time_to_target_is_the_clock_at_the_first_value_that_meets_it():
    tasks = [[bbob_task(name, 2, 1)] for name in ("f1", "f3")]
    study = Study("xhc", tasks, budget=3, processes=1)
    first_result = next(completions(4, 1001))[0]
    assert study.times(4, np.array([1e6, 1e-8])).tolist() == [first_result, math.inf]
