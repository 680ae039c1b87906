/* Tasks without dependences: a recursive tree, and a flat stream from one thread. */
#include "kernels.h"

#include <stdlib.h>

static long fib_by_tasks(long n) {
    if (n < 2) return n;
    long a, b;
#pragma omp task shared(a)
    a = fib_by_tasks(n - 1);
#pragma omp task shared(b)
    b = fib_by_tasks(n - 2);
#pragma omp taskwait
    return a + b;
}

static long fib_by_loop(long n) {
    long current = 0;
    for (long next = 1; n > 0; n--) {
        next += current;
        current = next - current;
    }
    return current;
}

struct timing fib(long n) {
    if (quick) n -= 8;
    long result = 0;
    double start = now();
#pragma omp parallel
#pragma omp single
    result = fib_by_tasks(n);
    /* The call tree has fib(n + 1) leaves, and every call but the root is a task. */
    struct timing timing = since(start, 2 * fib_by_loop(n + 1) - 2);
    CHECK(result == fib_by_loop(n));
    return timing;
}

struct timing producer(long tasks) {
    if (quick) tasks /= 10;
    int *runs = allocate(tasks, sizeof *runs);
    double start = now();
#pragma omp parallel
#pragma omp single
    for (long i = 0; i < tasks; i++) {
        int *mine = &runs[i];
#pragma omp task
        ++*mine;
    }
    struct timing timing = since(start, tasks);
    for (long i = 0; i < tasks; i++) CHECK(runs[i] == 1);
    free(runs);
    return timing;
}

/* What a task costs below the cut-off of a recursion. */
struct timing undeferred(long tasks) {
    long runs = 0;
    double start = now();
#pragma omp parallel
#pragma omp single
    for (long i = 0; i < tasks; i++) {
#pragma omp task if (0) shared(runs)
        runs++;
    }
    struct timing timing = since(start, tasks);
    CHECK(runs == tasks);
    return timing;
}
