"""Usage: wheels.py [marcel]

Prints the results of five wheels that each bring or ask for a libgomp. With `marcel`, they must
share Marcel, and give the same results after a fork and from eight threads at once.
"""

import hashlib
import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import faiss
import lightgbm
import numba
import numpy as np
import threadpoolctl
import xgboost
from sklearn.neighbors import NearestNeighbors
from workloads import samples

numba.config.THREADING_LAYER = "omp"
X, Y = samples(3_000, 16)


def by_scikit_learn() -> Any:
    return NearestNeighbors(algorithm="brute").fit(X).kneighbors(X[:1000])[1]


def by_lightgbm() -> Any:
    settings = {"deterministic": True, "force_col_wise": True, "verbose": -1}
    return lightgbm.train(settings, lightgbm.Dataset(X, Y), 10).predict(X)


def by_xgboost() -> Any:
    data = xgboost.DMatrix(X, Y)
    return xgboost.train({"max_depth": 5}, data, 10).predict(data)


def by_faiss() -> Any:
    # Whole numbers, whose distances are exact however OpenBLAS divides the product.
    points = np.round(10 * X)
    index = faiss.IndexFlatL2(points.shape[1])
    index.add(points)
    return index.search(points[:500], 5)[0]


def count_positive(rows: Any) -> Any:
    counts = np.zeros(len(rows), np.int64)
    for row in numba.prange(len(rows)):
        for value in rows[row]:
            counts[row] += value > 0
    return counts


compiled_count = numba.njit(count_positive, parallel=True)


def by_numba() -> Any:
    return compiled_count(X)


JOBS = [by_scikit_learn, by_lightgbm, by_xgboost, by_faiss, by_numba]


def digests(jobs: list[Callable[[], Any]]) -> list[str]:
    return [hashlib.sha256(job().tobytes()).hexdigest()[:16] for job in jobs]


def check_that_marcel_serves_all() -> None:
    import marcel_openmp

    info = marcel_openmp.info()
    assert not info.other_runtimes, info
    for user in ("sklearn", "lightgbm", "xgboost", "faiss", "numba"):
        assert any(f"/{user}/" in path for path in info.served), (user, info)
    openmp = threadpoolctl.ThreadpoolController().select(user_api="openmp").info()
    assert [pool["filepath"] for pool in openmp] == [info.library], openmp
    for api in ("openmp", "blas"):
        with threadpoolctl.threadpool_limits(1, api):
            pools = threadpoolctl.threadpool_info()
            [blas] = [pool for pool in pools if "faiss" in pool["filepath"]]
            assert faiss.omp_get_max_threads() == blas["num_threads"] == 1, (api, pools)


def main() -> None:
    if sys.argv[1:] != ["marcel"]:
        print(digests(JOBS))
        return
    # numba itself ends a child whose parent has used it, so it comes after the fork.
    digests(JOBS[:-1])
    with multiprocessing.get_context("fork").Pool(2) as children:
        forked = children.map(digests, [JOBS] * 2)
    alone = digests(JOBS)
    with ThreadPoolExecutor(8) as threads:
        at_once = list(threads.map(digests, [JOBS] * 8))
    assert all(found == alone for found in forked + at_once), (alone, forked, at_once)
    check_that_marcel_serves_all()
    print(alone)


if __name__ == "__main__":
    main()
