"""Usage: workloads.py NAME AMOUNT

Runs one Python workload and prints its result. The time of the work alone, without the imports,
goes to standard error.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

Work = Callable[[], str]
THREADS = int(os.environ.get("OMP_NUM_THREADS", len(os.sched_getaffinity(0))))


def samples(rows: int, columns: int) -> tuple[Any, Any]:
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, columns)).astype(np.float32)
    score = x[:, 0] * x[:, 1] + np.sin(3 * x[:, 2]) + 0.1 * random.normal(size=rows)
    return x, (score > 0).astype(np.int32)


def xgboost_train(trees: int) -> Work:
    """One caller, with many short regions."""
    import xgboost

    x, y = samples(20_000, 30)

    def work() -> str:
        data = xgboost.DMatrix(x, y, nthread=THREADS)
        settings = {"objective": "binary:logistic", "nthread": THREADS, "max_depth": 7}
        model = xgboost.train(settings, data, trees)
        return f"{model.predict(data).astype(float).sum():.4f}"

    return work


def joblib_threads(trees: int) -> Work:
    """Eight fits of LightGBM at once, each with a full team."""
    import joblib
    from lightgbm import LGBMClassifier
    from sklearn.model_selection import cross_val_score

    x, y = samples(8_000, 20)
    model = LGBMClassifier(
        n_estimators=trees,
        n_jobs=THREADS,
        deterministic=True,
        force_col_wise=True,
        verbose=-1,
    )

    def work() -> str:
        with joblib.parallel_config(backend="threading"):
            return f"{cross_val_score(model, x, y, cv=8, n_jobs=8).sum():.6f}"

    return work


def train_lightgbm(trees: int) -> str:
    """With OpenMP's default number of threads."""
    import lightgbm

    x, y = samples(8_000, 20)
    settings = {"deterministic": True, "force_col_wise": True, "verbose": -1}
    model = lightgbm.train(settings, lightgbm.Dataset(x, y), trees)
    return f"{model.predict(x).sum():.6f}"


def lightgbm_train(trees: int) -> Work:
    train_lightgbm(1)
    return lambda: train_lightgbm(trees)


def fork_after_training(trees: int) -> Work:
    """Children of a process that has run a region. On libgomp they hang."""
    train_lightgbm(1)

    def work() -> str:
        with multiprocessing.get_context("fork").Pool(2) as pool:
            return " ".join(pool.map(train_lightgbm, [trees] * 2))

    return work


def numpy_threads(products: int) -> Work:
    """Four callers of an OpenMP build of OpenBLAS, which spin while another's team runs."""
    matrix = samples(256, 256)[0].astype(float)

    def multiply(_: int) -> str:
        for _ in range(products):
            product = matrix @ matrix[::-1].copy()
        return f"{product.sum():.6f}"

    def work() -> str:
        with ThreadPoolExecutor(4) as pool:
            return " ".join(pool.map(multiply, range(4)))

    return work


def main() -> None:
    work = globals()[sys.argv[1]](int(sys.argv[2]))
    start = time.perf_counter()
    print(work())
    print(f"seconds {time.perf_counter() - start:.4f}", file=sys.stderr)


if __name__ == "__main__":
    main()
