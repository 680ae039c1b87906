/* Reductions of teams and of tasks. */
#include "pair.h"

PAIR(parallel_reduction) {
    long x = 0;
    WATCH(x);
#pragma omp parallel SYNC(reduction(+ : x))
    await_turn(cues), x++, post(cues);
    CHECK(x == omp_get_max_threads());
}

struct range {
    long least, most;
};

static struct range widen(struct range a, struct range b) {
    return (struct range){a.least < b.least ? a.least : b.least, a.most > b.most ? a.most : b.most};
}

#pragma omp declare reduction(widen : struct range : omp_out = widen(omp_out, omp_in)) initializer(omp_priv = {100, -100})

/* The twin reads the result with no barrier. */
#define REDUCTION(name, declaration, clause, step, is_right) \
    PAIR(name) { \
        declaration = {0}; \
        WATCH(x); \
        OMP(parallel) { \
            OMP(for clause INSTEAD(nowait)) \
            for (int i = 0; i < 20; i++) step; \
            meet(cues); \
            CHECK(is_right); \
        } \
    }

REDUCTION(loop_reduction, long x, reduction(+ : x), x += i, x == 190)
REDUCTION(bitwise_reduction, long x, reduction(| : x), x |= i, x == 31)
REDUCTION(array_reduction, long x[4], reduction(+ : x), x[i % 4]++, x[3] == 5)
REDUCTION(declared_reduction, struct range x, reduction(widen : x), x = widen(x, (struct range){i, i}), x.most == 19)

/* The runner sets KMP_DETERMINISTIC_REDUCTION for this name. */
CORRECT(deterministic_reduction) {
    double x = 0, y[8] = {0};
#pragma omp parallel
    for (int round = 1; round <= 10; round++) {
#pragma omp for reduction(+ : x, y)
        for (int i = 0; i < 16; i++) x++, y[i % 8]++;
        CHECK(x == 16 * round && y[7] == 2 * round);
#pragma omp barrier
    }
}

CORRECT(parallel_scan) {
    long sums[20], x = 0;
#pragma omp parallel for reduction(inscan, + : x)
    for (int i = 0; i < 20; i++) {
        sums[i] = x;
#pragma omp scan exclusive(x)
        x += i;
    }
    CHECK(sums[19] == 171);
}

#ifndef __clang__ /* whose scans are right only in a combined construct */
PAIR(scan) {
    long sums[20], x = 0;
    WATCH(sums);
#pragma omp parallel
    {
#pragma omp for reduction(inscan, + : x)
        for (int i = 0; i < 20; i++) {
            x += i;
#pragma omp scan inclusive(x)
            sums[i] = x;
        }
        if (is_last()) sums[0]++;
        SYNC(OMP(barrier))
        meet(cues);
        CHECK(sums[0] + sums[19] == 191);
    }
}
#endif

PAIR(task_reduction) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
#pragma omp taskgroup SYNC(task_reduction(+ : x))
    {
#pragma omp task SYNC(in_reduction(+ : x))
        x++, post(cues);
        hold_others(cues);
#pragma omp task SYNC(in_reduction(+ : x))
        x++, post(cues);
    }
    CHECK(x == 2);
}

PAIR(taskloop_reduction) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
#pragma omp taskloop num_tasks(2) SYNC(reduction(+ : x))
    for (int i = 0; i < 2; i++) {
        post(cues), await(cues, 2);
        if (i == 1) await(cues, 3);
        x++, post(cues);
    }
    CHECK(x == 2);
}

PAIR(task_modifier) {
    long x = 0;
    WATCH(x);
#pragma omp parallel SYNC(reduction(task, + : x))
#pragma omp masked
    {
#pragma omp task SYNC(in_reduction(+ : x))
        x++, post(cues);
        await(cues, 1);
        x++;
    }
    CHECK(x == 2);
}
