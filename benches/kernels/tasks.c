/* Tasks without dependences: recursive trees, and flat streams. */
#include "kernels.h"

#include <omp.h>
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

static void branch(char *leaves, long count) {
    if (count == 1) {
        ++*leaves;
        return;
    }
#pragma omp task
    branch(leaves, count / 2);
#pragma omp task
    branch(leaves + count / 2, count / 2);
}

/* No task waits for its children: only the barrier does. */
struct timing tree(long depth) {
    long count = 1L << (quick ? depth - 6 : depth);
    char *leaves = allocate(count, 1);
    double start = now();
#pragma omp parallel
#pragma omp single
    branch(leaves, count);
    struct timing timing = since(start, 2 * count - 2);
    for (long i = 0; i < count; i++) CHECK(leaves[i] == 1);
    free(leaves);
    return timing;
}

enum { CHILDREN = 4 };

static int count_children(void) {
    int runs[CHILDREN] = {0}, total = 0;
    for (int i = 0; i < CHILDREN; i++) {
#pragma omp task shared(runs)
        runs[i]++;
    }
#pragma omp taskwait
    for (int i = 0; i < CHILDREN; i++) total += runs[i];
    return total;
}

/* Every thread creates `parents` tasks, each of which creates a few and waits for them. */
struct timing spawn_and_wait(long parents) {
    if (quick) parents /= 20;
    long total = parents * omp_get_max_threads();
    char *counts = allocate(total, 1);
    double start = now();
#pragma omp parallel
    for (long i = 0, first = parents * omp_get_thread_num(); i < parents; i++) {
        char *mine = &counts[first + i];
#pragma omp task
        *mine += count_children();
    }
    struct timing timing = since(start, total * (1 + CHILDREN));
    for (long i = 0; i < total; i++) CHECK(counts[i] == CHILDREN);
    free(counts);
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
