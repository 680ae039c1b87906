/* A team follows a script of random steps. Its threads draw the same script from the same seed. */
#ifndef STRESS_H
#define STRESS_H

#include "check.h"

enum { MAX_STEPS = 12, MAX_THREADS = 48, MAX_CALLERS = 4 };

/* What a script may do. */
struct limits {
    int threads;        /* in this team and all below it */
    bool global_locks;  /* not after a fork, when another thread may have held them */
    bool newer_library; /* fork and the newer dependences, which GCC 12's library lacks */
};

/* What the threads of a team share during one step. Steps have no barrier between them unless
   they need one, so the result is checked after the region. */
struct step {
    struct limits limits;
    uint64_t seed;
    atomic_long sum; /* must end at the value that the step returns */
    atomic_int arrived;
    long guarded; /* plain data, under whatever the step is testing */
    omp_lock_t lock;
    omp_nest_lock_t nest_lock;
    pthread_mutex_t mutex;
    pthread_barrier_t barrier;
};

/* Called by every thread of the team; returns what `sum + guarded` must come to. */
typedef long step_function(struct step *step, uint64_t random);

step_function barriers, loops, ordered_loop, doacross_loop, sections, singles, cancelled_loop;
step_function locks, spinning, blocking;
step_function task_tree, task_graph, task_loop, detached_tasks, cancelled_tasks, teams_in_tasks;

/* Opens a few regions, each with a script, and checks their results. */
void run_teams(uint64_t random, struct limits limits);

/* The share of the limits that each thread of the current team may use for teams of its own. */
static inline struct limits share(struct limits limits) {
    limits.threads /= omp_get_num_threads();
    if (limits.threads < 1) limits.threads = 1;
    return limits;
}

static inline long triangle(long n) { return n * (n - 1) / 2; }

#endif
