/* Steps that share work among a team. */
#include "stress.h"

static void draw_schedule(uint64_t *random) {
    omp_sched_t kind = omp_sched_static + below(random, 4);
    omp_set_schedule(kind, below(random, 6));
}

long barriers(struct step *step, uint64_t random) {
    long size = omp_get_num_threads(), rounds = 1 + below(&random, 20);
    for (int round = 1; round <= rounds; round++) {
        step->sum++;
#pragma omp barrier
        COMPARE(step->sum, >=, round * size);
        COMPARE(step->sum, <, (round + 1) * size);
    }
    return rounds * size;
}

/* Without barriers, a fast thread gets many loops ahead of a slow one. */
long loops(struct step *step, uint64_t random) {
    long total = 0;
    for (int loop = below(&random, 24); loop >= 0; loop--) {
        unsigned long long count = below(&random, 200), base = next_random(&random) / 2;
        long mine = 0;
        draw_schedule(&random);
        if (below(&random, 2)) {
#pragma omp for schedule(runtime) nowait
            for (long i = count - 1; i >= 0; i--) mine += i;
        } else {
#pragma omp for schedule(monotonic : runtime) nowait
            for (unsigned long long i = base; i < base + 3 * count; i += 3) mine += (i - base) / 3;
        }
        step->sum += mine;
        total += triangle(count);
    }
    return total;
}

long ordered_loop(struct step *step, uint64_t random) {
    int count = below(&random, 60);
    draw_schedule(&random);
#pragma omp for schedule(runtime) ordered nowait
    for (int i = 0; i < count; i++) {
#pragma omp ordered
        COMPARE(step->guarded++, ==, i);
    }
    return count;
}

long doacross_loop(struct step *step, uint64_t random) {
    /* Some runtimes spin here, which takes a time slice for each turn in a crowded team. */
    int count = below(&random, 8);
    draw_schedule(&random);
#pragma omp for schedule(runtime) ordered(1)
    for (int i = 0; i < count; i++) {
#pragma omp ordered depend(sink : i - 1)
        COMPARE(step->guarded++, ==, i);
#pragma omp ordered depend(source)
    }
    return count;
}

long sections(struct step *step, uint64_t random) {
#pragma omp sections nowait
    {
        step->sum += 1;
#pragma omp section
        work(below(&random, 5000)), step->sum += 10;
#pragma omp section
        step->sum += 100;
    }
    return 111;
}

long singles(struct step *step, uint64_t random) {
    int count = below(&random, 20);
    for (int i = 0; i < count; i++) {
#pragma omp single nowait
        step->sum++;
    }
    uint64_t copied = 0;
#pragma omp single copyprivate(copied)
    copied = random;
    CHECK(copied == random);
    return count;
}

long cancelled_loop(struct step *step, uint64_t random) {
    int last = below(&random, 100);
#pragma omp for schedule(dynamic)
    for (long i = 0; i < 1L << 60; i++) { /* too long to end in any other way */
        if (i == last) {
            step->sum++;
#pragma omp cancel for
        }
#pragma omp cancellation point for
    }
    return 1;
}
