/* Ordinary programs that compete for the cores, or that wait without telling the runtime. */
#define _GNU_SOURCE
#include "harness.h"

#include <omp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

/* Some microseconds of work, and some hundreds. */
enum { SHORT_STEPS = 5000, LONG_STEPS = 200000, THREADS_PER_CORE = 4 };

/* Short phases between barriers. Two copies of it at once punish a runtime that spins for long. */
static struct timing barrier_phases(long phases) {
    atomic_long finished = 0;
    double start = now();
#pragma omp parallel
    for (long phase = 1; phase <= phases; phase++) {
        churn(phase, SHORT_STEPS);
        finished++;
#pragma omp barrier
        CHECK(finished >= phase * omp_get_num_threads());
    }
    return since(start, phases);
}

/* Another library's threads, which sleep between their jobs. */
struct pool {
    pthread_barrier_t start, end;
    long jobs;
    atomic_long done;
};

static void take_part(struct pool *pool) {
    pthread_barrier_wait(&pool->start);
    churn(1, LONG_STEPS);
    pool->done++;
    pthread_barrier_wait(&pool->end);
}

static void *pool_thread(void *argument) {
    struct pool *pool = argument;
    for (long job = 0; job < pool->jobs; job++) take_part(pool);
    return NULL;
}

/* A short region, then a job that needs every core: idle OpenMP threads must get out of its way. */
static struct timing alternating_pools(long rounds) {
    const int threads = omp_get_max_threads();
    struct pool pool = {.jobs = rounds};
    pthread_barrier_init(&pool.start, NULL, threads);
    pthread_barrier_init(&pool.end, NULL, threads);
    pthread_t *ids = allocate(threads, sizeof *ids);
    for (int i = 1; i < threads; i++) CHECK(pthread_create(&ids[i], NULL, pool_thread, &pool) == 0);

    double start = now();
    for (long round = 0; round < rounds; round++) {
#pragma omp parallel
        {
            churn(round, SHORT_STEPS);
            pool.done++;
        }
        take_part(&pool);
    }
    struct timing timing = since(start, rounds);

    for (int i = 1; i < threads; i++) pthread_join(ids[i], NULL);
    CHECK(pool.done == 2 * rounds * threads);
    pthread_barrier_destroy(&pool.start);
    pthread_barrier_destroy(&pool.end);
    free(ids);
    return timing;
}

/* A hand-written barrier of more threads than cores. */
static struct timing spin_barrier(long rounds) {
    const int threads = THREADS_PER_CORE * omp_get_num_procs();
    atomic_int missing = threads;
    atomic_long generation = 0;
    double start = now();
#pragma omp parallel num_threads(threads)
    {
        CHECK(omp_get_num_threads() == threads);
        for (long round = 0; round < rounds; round++) {
            if (--missing == 0) {
                missing = threads;
                generation++;
            }
            while (generation == round) {}
        }
    }
    CHECK(generation == rounds);
    return since(start, rounds);
}

/* A token goes round a ring of pipes, so all threads but one are asleep in `read`. */
static struct timing blocking_pipes(long laps) {
    const int threads = THREADS_PER_CORE * omp_get_num_procs();
    int(*pipes)[2] = allocate(threads, sizeof *pipes);
    for (int i = 0; i < threads; i++) CHECK(pipe(pipes[i]) == 0);
    const long first = 0;
    CHECK(write(pipes[0][1], &first, sizeof first) == sizeof first);

    double start = now();
#pragma omp parallel num_threads(threads)
    {
        CHECK(omp_get_num_threads() == threads);
        const int me = omp_get_thread_num();
        for (long lap = 0, token; lap < laps; lap++) {
            CHECK(read(pipes[me][0], &token, sizeof token) == sizeof token);
            CHECK(token == lap * threads + me);
            token++;
            CHECK(write(pipes[(me + 1) % threads][1], &token, sizeof token) == sizeof token);
        }
    }
    struct timing timing = since(start, laps);

    for (int i = 0; i < threads; i++) CHECK(close(pipes[i][0]) == 0 && close(pipes[i][1]) == 0);
    free(pipes);
    return timing;
}

/* Sixteen threads per core all sleep for 10 ms at once. */
static struct timing sleepers(long regions) {
    const int threads = 16 * omp_get_max_threads();
    long woken = 0;
    double start = now();
    for (long i = 0; i < regions; i++) {
#pragma omp parallel num_threads(threads) reduction(+ : woken)
        woken += usleep(10000) == 0;
    }
    struct timing timing = since(start, regions);
    CHECK(woken == regions * threads);
    return timing;
}

static const struct bench_case CASES[] = {
    {"barrier_phases", barrier_phases, 100},
    {"alternating_pools", alternating_pools, REPEATED},
    {"spin_barrier", spin_barrier, REPEATED},
    {"blocking_pipes", blocking_pipes, REPEATED},
    {"sleepers", sleepers, REPEATED},
};

int main(int argc, char **argv) { return RUN_CASES(argc, argv, CASES); }
