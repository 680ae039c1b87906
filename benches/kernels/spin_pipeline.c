/* Four nested teams of four pass planes from thread to thread through flags that they spin on,
 * as the triangular solves of NASA's LU-MZ do. Built by GCC, no wait calls the runtime; Clang's
 * flush does. */
#include "kernels.h"

#include <omp.h>
#include <stdatomic.h>

enum { TEAMS = 4, STAGES = 4, PLANES = 8, STEPS_PER_STAGE = 4000 };

/* A mailbox of one value between two neighbouring stages. */
struct link {
    _Alignas(128) atomic_int full;
    unsigned long value;
};

static void await(struct link *link, int state) {
    for (int seen = !state; seen != state;) {
        seen = atomic_load_explicit(&link->full, memory_order_relaxed);
#pragma omp flush
    }
}

static void announce(struct link *link, int state) {
#pragma omp flush
    atomic_store_explicit(&link->full, state, memory_order_relaxed);
}

static void sweep(int stage, struct link *links, unsigned long *planes) {
    for (int k = 0; k < PLANES; k++) {
        unsigned long value;
        if (stage == 0) {
            value = planes[k];
        } else {
            await(&links[stage - 1], 1);
            value = links[stage - 1].value;
            announce(&links[stage - 1], 0);
        }
        value = churn(value, STEPS_PER_STAGE);
        if (stage == STAGES - 1) {
            planes[k] = value;
        } else {
            await(&links[stage], 0);
            links[stage].value = value;
            announce(&links[stage], 1);
        }
    }
}

/* One region: a sweep up the team, then one down. */
static void solve(unsigned long *planes) {
    struct link links[STAGES - 1] = {0};
#pragma omp parallel num_threads(STAGES)
    {
        CHECK(omp_get_num_threads() == STAGES);
        sweep(omp_get_thread_num(), links, planes);
#pragma omp barrier
        sweep(STAGES - 1 - omp_get_thread_num(), links, planes);
    }
}

/* The same work, by one thread. */
static void solve_alone(unsigned long *planes) {
    for (int pass = 0; pass < 2 * STAGES; pass++)
        for (int k = 0; k < PLANES; k++) planes[k] = churn(planes[k], STEPS_PER_STAGE);
}

static struct timing run(long repetitions, int threads, void (*solve)(unsigned long *)) {
    unsigned long planes[TEAMS][PLANES];
    omp_set_max_active_levels(2);
    double start = now();
#pragma omp parallel for num_threads(threads)
    for (int team = 0; team < TEAMS; team++) {
        for (int k = 0; k < PLANES; k++) planes[team][k] = k;
        for (long i = 0; i < repetitions; i++) solve(planes[team]);
    }
    struct timing timing = since(start, 2.0 * TEAMS * PLANES * repetitions);
    omp_set_max_active_levels(1);

    for (int k = 0; k < PLANES; k++) {
        unsigned long expected = churn(k, repetitions * 2 * STAGES * STEPS_PER_STAGE);
        for (int team = 0; team < TEAMS; team++) CHECK(planes[team][k] == expected);
    }
    return timing;
}

struct timing spin_pipeline(long repetitions) { return run(repetitions, TEAMS, solve); }

struct timing flat_pipeline(long repetitions) { return run(repetitions, omp_get_max_threads(), solve_alone); }
