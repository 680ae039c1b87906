/* Forks, joins, barriers, and the worksharing constructs that end in one. */
#include "pair.h"

PAIR(fork) {
    long x = 0;
    WATCH(x);
    SYNC(x = 1;)
#pragma omp parallel
    {
        INSTEAD(if (is_first()) x = 1;)
        meet(cues);
        CHECK(x == 1);
    }
}

PAIR(join) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
        if (is_last()) x = 1;
        meet(cues);
        INSTEAD(CHECK(x == 1);)
    }
    CHECK(x == 1);
}

PAIR(repeated_region) {
    long x = 0;
    WATCH(x);
    for (int round = 0; round < 4; round++) {
#pragma omp parallel
        {
            if (round % 2 ? is_first() : is_last()) x++;
            meet(cues);
            INSTEAD(if (round == 3) CHECK(x == 4);)
        }
    }
}

/* The second team may well be made of what the first has left. */
PAIR(successive_inner_teams) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    for (int turn = 0; turn < 2; turn++) {
        if (turn ? is_last() : is_first()) {
#pragma omp parallel num_threads(2)
            if (is_last()) x++;
        }
        SYNC(OMP(barrier))
        meet(cues);
    }
}

/* A barrier orders its own team and no other. */
PAIR(barrier_of_outer_team) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
        if (is_last()) x = 1;
        SYNC(OMP(barrier))
        meet(cues);
#pragma omp parallel num_threads(2)
        {
#pragma omp barrier
        }
        meet(cues);
        CHECK(x == 1);
    }
}

static void *increment_in_region(void *x) {
#pragma omp parallel num_threads(2)
    if (is_last()) ++*(long *)x;
    return NULL;
}

struct caller {
    long *x;
    struct cues *cues;
};

static void *call(void *argument) {
    struct caller *caller = argument;
    increment_in_region(caller->x);
    post(caller->cues);
    return NULL;
}

PAIR(two_callers) {
    long x = 0;
    WATCH(x);
    pthread_t other;
    struct caller caller = {&x, cues};
    CHECK(!pthread_create(&other, NULL, call, &caller));
    await(cues, 1);
    SYNC(CHECK(!pthread_join(other, NULL));)
    increment_in_region(&x);
    INSTEAD(CHECK(!pthread_join(other, NULL));)
}

PAIR(barrier) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
        if (is_last()) x = 1;
        SYNC(OMP(barrier))
        meet(cues);
        CHECK(x == 1);
    }
}

/* Earlier barriers say nothing of what follows them. */
PAIR(fourth_barrier) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
        for (int i = 0; i < 3; i++) {
            if (omp_get_thread_num() == i % 2) x++;
#pragma omp barrier
        }
        if (is_last()) x++;
        SYNC(OMP(barrier))
        meet(cues);
        CHECK(x == 4);
    }
}

PAIR(masked) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
#pragma omp masked filter(1)
        x = 1;
        SYNC(OMP(barrier))
        meet(cues);
        CHECK(x == 1);
    }
}

#define LOOP(name, type, ...) \
    PAIR(name) { \
        long x = 0; \
        volatile type end = 20; \
        WATCH(x); \
        OMP(parallel) { \
            OMP(for __VA_ARGS__ INSTEAD(nowait)) \
            for (type i = 0; i < end; i++) \
                if (i == 13) x = 1; \
            meet(cues); \
            CHECK(x == 1); \
        } \
    }

LOOP(static_loop, int, schedule(static))
LOOP(dynamic_loop, int, schedule(dynamic))
LOOP(guided_loop, unsigned long long, schedule(guided, 2))
LOOP(runtime_loop, long, schedule(runtime))

PAIR(lastprivate) {
    long x = 0;
    WATCH(x);
#pragma omp parallel for schedule(static, 1) SYNC(lastprivate(x))
    for (int i = 0; i < 20; i++) await(cues, i), x = i, post(cues);
    CHECK(x == 19);
}

PAIR(sections) {
    long x[2] = {0};
    WATCH(x);
#pragma omp parallel
    {
#pragma omp sections INSTEAD(nowait)
        {
            x[0] = 1;
#pragma omp section
            x[1] = 2;
        }
        meet(cues);
        CHECK(x[0] + x[1] == 3);
    }
}

PAIR(single) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
#pragma omp single INSTEAD(nowait)
        x = 1;
        meet(cues);
        CHECK(x == 1);
    }
}

PAIR(copyprivate) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
        int own[40] = {0};
#pragma omp single SYNC(copyprivate(own)) INSTEAD(nowait)
        x = own[39] = 1;
        meet(cues);
        SYNC(CHECK(own[39] == 1);)
        CHECK(x == 1);
    }
}

PAIR(threadprivate) {
    static long x[40];
    SYNC(OMP(threadprivate(x)))
    WATCH(x);
#pragma omp parallel SYNC(copyin(x))
    {
        await_turn(cues);
        x[39]++;
        post(cues);
    }
}

#ifndef __clang__
PAIR(scope) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
#pragma omp scope INSTEAD(nowait)
        if (is_last()) x = 1;
        meet(cues);
        CHECK(x == 1);
    }
}
#endif

PAIR(region_in_teams) {
    long x[2] = {0};
    WATCH(x);
#pragma omp target teams num_teams(2) map(x)
#pragma omp parallel num_threads(2)
    {
        if (is_last()) x[omp_get_team_num()] = 1;
        SYNC(OMP(barrier))
        meet(cues);
        CHECK(x[omp_get_team_num()] == 1);
    }
}

/* The runner turns cancellation on for a name that starts like these. */
PAIR(cancelled_loop) {
    long x = 0;
    WATCH(x);
    CHECK(omp_get_cancellation());
#pragma omp parallel
    {
#pragma omp for schedule(dynamic)
        for (int i = 0; i < 100; i++) {
            SYNC(if (i == 0) x = 1;)
#pragma omp cancel for if (i == 0)
        }
        INSTEAD(if (is_last()) x = 1;)
        meet(cues);
        CHECK(x == 1);
    }
}

PAIR(cancelled_region) {
    long x = 0;
    WATCH(x);
    CHECK(omp_get_cancellation());
#pragma omp parallel
    {
        if (is_last()) x = 1;
        meet(cues);
        INSTEAD(CHECK(x == 1);)
#pragma omp cancel parallel if (is_last())
#pragma omp barrier
    }
    CHECK(x == 1);
}
