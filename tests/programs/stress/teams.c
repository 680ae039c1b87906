/* Teams of changing sizes, nested, each following its script. */
#include "stress.h"
#include <marcel.h>
#include <xmmintrin.h>

static uint64_t identity;
#pragma omp threadprivate(identity)

static long nested_teams(struct step *step, uint64_t random) {
    random += omp_get_thread_num();
    if (below(&random, 3) == 0) marcel_set_load(1 + below(&random, 100));
    if (omp_get_level() < 3 && below(&random, 4)) run_teams(random, share(step->limits));
    return 0;
}

/* Steps that stall a worker take milliseconds, so they are rare enough not to crowd out the rest. */
static step_function *draw_step(uint64_t *random) {
    static step_function *const quick[] = {
        barriers,  barriers,     loops,          loops,           ordered_loop,
        sections,  singles,      cancelled_loop, locks,           task_tree,
        task_tree, task_graph,   task_loop,      cancelled_tasks, nested_teams,
        nested_teams, teams_in_tasks,
    };
    static step_function *const slow[] = {spinning, blocking, doacross_loop, detached_tasks};
    return below(random, 40) ? quick[below(random, COUNT(quick))] : slow[below(random, COUNT(slow))];
}

/* Whatever happens in a step, a thread keeps its number, its TLS and its rounding mode. */
static void follow_script(struct step *steps, int count, long *expected) {
    int number = omp_get_thread_num(), level = omp_get_level();
    uint64_t outer_identity = identity, mine = identity = (uintptr_t)&number;
    unsigned outer_rounding = _MM_GET_ROUNDING_MODE();
    unsigned rounding = number % 2 ? _MM_ROUND_UP : _MM_ROUND_DOWN;
    _MM_SET_ROUNDING_MODE(rounding);
    for (int i = 0; i < count; i++) {
        uint64_t random = steps[i].seed;
        step_function *function = draw_step(&random);
        long result = function(&steps[i], random);
        if (number == 0) expected[i] = result;
        CHECK(identity == mine && _MM_GET_ROUNDING_MODE() == rounding);
        CHECK(omp_get_thread_num() == number && omp_get_level() == level);
    }
    _MM_SET_ROUNDING_MODE(outer_rounding);
    identity = outer_identity;
}

static void scripted_region(uint64_t random, int size, struct limits limits) {
    int count = below(&random, omp_get_level() ? 4 : MAX_STEPS + 1);
    struct step steps[MAX_STEPS];
    long expected[MAX_STEPS];
    for (int i = 0; i < count; i++) {
        steps[i] = (struct step){.limits = limits, .seed = next_random(&random)};
        omp_init_lock(&steps[i].lock);
        omp_init_nest_lock(&steps[i].nest_lock);
        pthread_mutex_init(&steps[i].mutex, NULL);
        pthread_barrier_init(&steps[i].barrier, NULL, size);
    }
#pragma omp parallel num_threads(size)
    {
        COMPARE(omp_get_num_threads(), ==, size);
        follow_script(steps, count, expected);
    }
    for (int i = 0; i < count; i++) {
        COMPARE(steps[i].sum + steps[i].guarded, ==, expected[i]);
        omp_destroy_lock(&steps[i].lock);
        omp_destroy_nest_lock(&steps[i].nest_lock);
    }
}

/* One thread cancels while the others are on their way to a barrier, with tasks pending. */
static void cancelled_region(uint64_t random, int size) {
    int canceller = below(&random, size), rounds = below(&random, 3);
    atomic_int passed = 0;
#pragma omp parallel num_threads(size)
    for (int round = 0;; round++) {
#pragma omp task
        work(100);
#pragma omp cancel parallel if (round == rounds && omp_get_thread_num() == canceller)
#pragma omp barrier
        passed += round == rounds;
    }
    COMPARE(passed, ==, 0);
}

void run_teams(uint64_t random, struct limits limits) {
    int size = 0;
    for (int region = below(&random, 3); region >= 0; region--) {
        int most = below(&random, 4) && limits.threads > 4 ? 4 : limits.threads;
        if (size == 0 || below(&random, 2)) size = 1 + below(&random, most);
        if (below(&random, 12) == 0)
            cancelled_region(next_random(&random), size);
        else
            scripted_region(next_random(&random), size, limits);
    }
}
