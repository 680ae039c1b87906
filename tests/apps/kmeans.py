"""Usage: kmeans.py ROUNDS [fork]

Prints a digest of scikit-learn's KMeans labels. With `fork`, forked children must then find the
same labels.
"""

import hashlib
import multiprocessing
import sys

from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs


def cluster(rounds: int) -> str:
    points, _ = make_blobs(n_samples=100_000, n_features=16, centers=20, random_state=0)
    # Each round starts from its own centres, and the best one wins.
    model = KMeans(n_clusters=20, n_init=rounds, random_state=0).fit(points)
    # Rounds that tie number the same clusters differently, so number them by first appearance.
    numbers: dict[int, int] = {}
    labels = bytes(numbers.setdefault(label, len(numbers)) for label in model.labels_)
    return hashlib.sha256(labels).hexdigest()


def main() -> None:
    rounds = int(sys.argv[1])
    digest = cluster(rounds)
    if sys.argv[2:] == ["fork"]:
        with multiprocessing.get_context("fork").Pool(2) as pool:
            children = pool.map(cluster, [rounds] * 4)
        if set(children) != {digest}:
            sys.exit(f"the parent found {digest}, its children {children}")
    print(digest)


if __name__ == "__main__":
    main()
