/* Opening teams and synchronising them: flat, oversubscribed and nested. */
#include "kernels.h"

#include <omp.h>

/* GCC deletes a region whose body is really empty. */
#define NOTHING() __asm__ volatile("")

/* An untimed region, which shows that the runtime grants teams of this size at this level. */
static void check_team_size(int threads) {
    int arrived = 0;
#pragma omp parallel num_threads(threads) reduction(+ : arrived)
    arrived++;
    CHECK(arrived == threads);
}

static void open_regions(int threads, long repetitions) {
    for (long i = 0; i < repetitions; i++) {
#pragma omp parallel num_threads(threads)
        NOTHING();
    }
}

static struct timing regions_of(int threads, long repetitions) {
    check_team_size(threads);
    double start = now();
    open_regions(threads, repetitions);
    return since(start, repetitions);
}

struct timing region(long repetitions) { return regions_of(omp_get_max_threads(), repetitions); }

struct timing region_x8(long repetitions) {
    return regions_of(8 * omp_get_max_threads(), repetitions);
}

static struct timing barriers_of(int threads, long repetitions) {
    int arrived = 0;
    double start = 0;
    struct timing timing;
#pragma omp parallel num_threads(threads)
    {
#pragma omp atomic
        arrived++;
#pragma omp barrier
        CHECK(arrived == threads);
#pragma omp master
        start = now();
        for (long i = 0; i < repetitions; i++) {
#pragma omp barrier
        }
#pragma omp master
        timing = since(start, repetitions);
    }
    return timing;
}

struct timing barrier(long repetitions) { return barriers_of(omp_get_max_threads(), repetitions); }

struct timing barrier_x8(long repetitions) {
    return barriers_of(8 * omp_get_max_threads(), repetitions);
}

struct timing dynamic(long iterations) {
    unsigned long sum = 0;
    double start = now();
#pragma omp parallel for schedule(dynamic, 1) reduction(+ : sum)
    for (long i = 0; i < iterations; i++) sum += 2 * i + 1;
    struct timing timing = since(start, iterations);
    CHECK(sum == (unsigned long)iterations * iterations);
    return timing;
}

/* The first few iterations do nearly all the work, so the time shows how well they were shared. */
struct timing dynamic_skewed(long iterations) {
    if (quick) iterations /= 10;
    long dear = 8 * omp_get_max_threads(), runs = 0;
    double start = now();
#pragma omp parallel for schedule(dynamic, 1) reduction(+ : runs)
    for (long i = 0; i < iterations; i++) {
        unsigned long result = churn(i, i < dear ? 25 * iterations : 1);
        __asm__ volatile("" : : "r"(result));
        runs++;
    }
    struct timing timing = since(start, iterations);
    CHECK(runs == iterations);
    return timing;
}

struct timing critical(long repetitions) {
    static _Alignas(128) long entered;
    entered = 0;
    double start = now();
#pragma omp parallel
    for (long i = 0; i < repetitions; i++) {
#pragma omp critical
        entered++;
    }
    struct timing timing = since(start, entered);
    CHECK(entered == repetitions * omp_get_max_threads());
    return timing;
}

/* Wall time over the inner regions of all the outer threads together. */
static struct timing nested(int outer, int inner, long repetitions) {
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(outer)
    {
        CHECK(omp_get_num_threads() == outer);
        check_team_size(inner);
    }
    double start = now();
#pragma omp parallel num_threads(outer)
    open_regions(inner, repetitions);
    struct timing timing = since(start, (double)outer * repetitions);
    omp_set_max_active_levels(1);
    return timing;
}

struct timing nested_px4(long repetitions) { return nested(omp_get_max_threads(), 4, repetitions); }

struct timing nested_16x4(long repetitions) { return nested(16, 4, repetitions); }

/* As nested_16x4, but each inner team has another size than the one before it, from 2 to 8. */
struct timing resized(long repetitions) {
    enum { OUTER = 16, SIZES = 7 };
    omp_set_max_active_levels(2);
    double start = now();
#pragma omp parallel num_threads(OUTER)
    {
        CHECK(omp_get_num_threads() == OUTER);
        for (long i = 0, first = omp_get_thread_num(); i < repetitions; i++) {
            int size = 2 + (first + i) % SIZES;
#pragma omp parallel num_threads(size)
            CHECK(omp_get_num_threads() == size);
        }
    }
    struct timing timing = since(start, (double)OUTER * repetitions);
    omp_set_max_active_levels(1);
    return timing;
}
