"""Usage: pytorch.py [marcel]

Prints the result of a training step. With `marcel`, Marcel must take the place of PyTorch's own
libgomp.so.1, and give the same result after a fork and from eight threads at once.
"""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import marcel_openmp
import threadpoolctl


def step(seed: int) -> str:
    import torch

    random = torch.Generator().manual_seed(seed)
    images = torch.randn(64, 3, 32, 32, generator=random)
    filters = torch.randn(16, 3, 3, 3, generator=random, requires_grad=True)
    weights = torch.randn(16 * 30 * 30, 10, generator=random)
    loss = (torch.conv2d(images, filters).relu().flatten(1) @ weights).square().mean()
    loss.backward()
    return f"{loss.item()} {filters.grad.sum().item()}"


def check_that_marcel_serves_it() -> None:
    import torch

    info = marcel_openmp.info()
    assert any("libtorch_cpu" in path for path in info.served), info
    assert info.counts["regions"] > 0 and not info.other_runtimes, info
    with threadpoolctl.threadpool_limits(1, "openmp"):
        assert torch.get_num_threads() == 1


def main() -> None:
    if sys.argv[1:] != ["marcel"]:
        print(step(0))
        return
    marcel_openmp.activate()
    alone = step(0)
    with multiprocessing.get_context("fork").Pool(2) as children:
        forked = children.map(step, [0] * 2)
    with ThreadPoolExecutor(8) as threads:
        at_once = list(threads.map(step, [0] * 8))
    assert set(forked + at_once) == {alone}, (alone, forked, at_once)
    check_that_marcel_serves_it()
    print(alone)


if __name__ == "__main__":
    main()
