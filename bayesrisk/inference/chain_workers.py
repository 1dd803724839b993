"""Running `pm.sample`'s chains in parallel workers, from any script or notebook."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def workers_single_threaded() -> Iterator[None]:
    """Give spawned workers one BLAS thread; PyMC's own limit misses a BLAS that loads after it."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
    saved = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, "1"))
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(saved)


@contextmanager
def pymc_quiet() -> Iterator[None]:
    """Silence PyMC's remarks on each stage; the fit judges the finished chains itself."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning, module="pymc")
            yield
    finally:
        logger.setLevel(level)
