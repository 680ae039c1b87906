/* The orders in which tasks may run. */
#include "check.h"

/* Figure 1 of Ghosh, Yan and Chapman's paper on task dependences, from the edges that its text
   lists: T1 feeds T4 (tags 2 and 6), T2 feeds T4 (4) and T3 (10), T4 overwrites what T3 reads (10)
   and what T1 wrote (5). T1 is unordered with T2 and T3, so here it refuses to end before T3. */
static void figure_one(void) {
    for (int round = 0; round < 100; round++) {
        char tag[11] __attribute__((unused));
        atomic_int clock = 0, end[5] = {0};
        int start[5];
        bool t1_is_last = round % 10 == 0;
#pragma omp parallel num_threads(2 + round % 3)
#pragma omp single
        {
#pragma omp task depend(out : tag[2], tag[5], tag[6])
            {
                start[1] = ++clock;
                while (t1_is_last && !end[3]) {}
                end[1] = ++clock;
            }
#pragma omp task depend(out : tag[4], tag[10])
            start[2] = ++clock, work(1000), end[2] = ++clock;
#pragma omp task depend(in : tag[10])
            start[3] = ++clock, work(1000), end[3] = ++clock;
#pragma omp task depend(in : tag[2], tag[4], tag[6]) depend(out : tag[5], tag[10])
            start[4] = ++clock, end[4] = ++clock;
        }
        COMPARE(clock, ==, 8);
        CHECK(end[2] < start[3] && end[3] < start[4] && end[1] < start[4]);
    }
}

/* A task's place in a binary tree: the root is 1, and n has the children 2n and 2n + 1. */
static unsigned suspended;
#pragma omp threadprivate(suspended)

static void tied_subtree(unsigned place, atomic_int *count) {
    unsigned beneath = suspended, ancestor = place;
    while (ancestor > beneath) ancestor /= 2;
    COMPARE(ancestor, ==, beneath);
    suspended = place;
    int thread = omp_get_thread_num();
    for (unsigned child = 2 * place; place < 1 << 11 && child <= 2 * place + 1; child++) {
#pragma omp task
        tied_subtree(child, count);
#pragma omp taskyield
    }
    work(place % 7 * 300);
    if (place % 3) {
#pragma omp taskwait
    }
    COMPARE(omp_get_thread_num(), ==, thread);
    suspended = beneath;
    ++*count;
}

/* A thread with a tied task suspended starts only that task's descendants. */
static void tied_tasks(void) {
    for (int threads = 1; threads <= 16; threads++) {
        atomic_int count = 0;
#pragma omp parallel num_threads(threads)
#pragma omp single
#pragma omp task
        tied_subtree(1, &count);
        COMPARE(count, ==, (1 << 12) - 1);
    }
}

/* The same constraint is what lets a task wait for its children while it holds a lock. */
static void waiting_under_lock(void) {
    int count = 0;
#pragma omp parallel num_threads(6)
    for (int i = 0; i < 200; i++) {
#pragma omp task
#pragma omp critical
        {
#pragma omp taskgroup
            {
#pragma omp task
                work(500), count++;
#pragma omp taskyield
            }
        }
    }
    COMPARE(count, ==, 6 * 200);
}

/* Each undeferred task starts with nothing allocated, and its deferred children outlive it. */
static void nest_undeferred(int levels, atomic_int *count, omp_nest_lock_t *lock) {
    if (levels == 0) {
        COMPARE(omp_test_nest_lock(lock), ==, 1);
#pragma omp task
        ++*count;
        COMPARE(omp_test_nest_lock(lock), ==, 2);
#pragma omp task if (0)
        COMPARE(omp_test_nest_lock(lock), ==, 0);
        omp_unset_nest_lock(lock);
        omp_unset_nest_lock(lock);
        return;
    }
    omp_set_num_threads(levels);
#pragma omp task if (0)
    nest_undeferred(levels - 1, count, lock);
    COMPARE(omp_get_max_threads(), ==, levels);
    if (levels % 7 == 0) {
        int seen = 0;
#pragma omp task shared(seen)
        work(1000), seen = 1;
#pragma omp taskwait
        CHECK(seen);
    }
}

static void undeferred_parents(void) {
#pragma omp parallel num_threads(3)
    for (int levels = 1; levels < 200; levels += 13) {
        atomic_int count = 0;
        omp_nest_lock_t lock;
        omp_init_nest_lock(&lock);
#pragma omp taskgroup
        nest_undeferred(levels, &count, &lock);
        COMPARE(count, ==, 1);
        omp_destroy_nest_lock(&lock);
    }
}

SCENARIOS(SCENARIO(figure_one), SCENARIO(tied_tasks), SCENARIO(waiting_under_lock),
          SCENARIO(undeferred_parents))
