/* Locks, critical, atomic, ordered and doacross. */
#include "pair.h"

/* Each member in turn runs the statements, which increment x. */
#define IN_TURN(name, ...) \
    PAIR(name) { \
        long x = 0; \
        omp_lock_t locks[2]; \
        omp_nest_lock_t nest; \
        WATCH(x); \
        omp_init_lock(locks), omp_init_lock(locks + 1), omp_init_nest_lock(&nest); \
        OMP(parallel) { \
            await_turn(cues); \
            __VA_ARGS__; \
            post(cues); \
        } \
        omp_destroy_lock(locks), omp_destroy_lock(locks + 1), omp_destroy_nest_lock(&nest); \
        CHECK(x == omp_get_max_threads()); \
    }

IN_TURN(critical, SYNC(OMP(critical)) x++)
IN_TURN(lock, SYNC(omp_set_lock(locks)); x++; SYNC(omp_unset_lock(locks)))
IN_TURN(test_lock, SYNC(CHECK(omp_test_lock(locks))); x++; SYNC(omp_unset_lock(locks)))
IN_TURN(nest_lock, omp_set_nest_lock(&nest); SYNC(omp_set_nest_lock(&nest)); omp_unset_nest_lock(&nest);
        x++; SYNC(omp_unset_nest_lock(&nest)))
IN_TURN(test_nest_lock, SYNC(CHECK(omp_test_nest_lock(&nest))); x++; SYNC(omp_unset_nest_lock(&nest)))
IN_TURN(same_lock, omp_lock_t *lock = locks INSTEAD(+is_last()); omp_set_lock(lock); x++; omp_unset_lock(lock))
IN_TURN(atomic, SYNC(OMP(atomic)) x++)

PAIR(same_critical_name) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
        if (is_last()) {
#pragma omp critical(one)
            x = 1;
        }
        meet(cues);
        if (is_first()) {
#pragma omp critical(SYNC(one) INSTEAD(other))
            CHECK(x == 1);
        }
    }
}

/* A test that fails has acquired nothing. */
PAIR(failed_test) {
    long x = 0;
    omp_lock_t lock;
    WATCH(x);
    omp_init_lock(&lock);
#pragma omp parallel
    if (is_last()) {
        omp_set_lock(&lock), x = 1, omp_unset_lock(&lock);
        omp_set_lock(&lock), post(cues), await(cues, 2), omp_unset_lock(&lock);
    } else if (is_first()) {
        await(cues, 1), CHECK(!omp_test_lock(&lock)), post(cues);
        SYNC(omp_set_lock(&lock), omp_unset_lock(&lock);)
        CHECK(x == 1);
    }
    omp_destroy_lock(&lock);
}

#ifndef __clang__ /* whose code does not check this type */
PAIR(atomic_long_double) {
    long double x = 0;
    WATCH(x);
#pragma omp parallel
    {
        await_turn(cues);
        SYNC(OMP(atomic))
        x += 1;
        post(cues);
    }
}
#endif

#define FLAG(name, store, load) \
    PAIR(name) { \
        long x = 0, flag = 0; \
        WATCH(x); \
        OMP(parallel) { \
            int seen; \
            if (is_last()) { \
                x = 1; \
                OMP(atomic write SYNC(store)) \
                flag = 1; \
            } \
            meet(cues); \
            if (is_first()) { \
                OMP(atomic read load) \
                seen = flag; \
                CHECK(seen && x == 1); \
            } \
        } \
    }

FLAG(seq_cst_flag, seq_cst, seq_cst)
FLAG(released_flag, release, acquire)

/* GCC's code calls the sanitizer for a flush, so only a library that is preloaded hears of it. */
PAIR(flush) {
    long x = 0, flag = 0;
    WATCH(x);
#pragma omp parallel
    if (is_last()) {
        x = 1;
        SYNC(OMP(flush))
#pragma omp atomic write
        flag = 1;
        post(cues);
    } else {
        int seen;
        await(cues, 1);
#pragma omp atomic read
        seen = flag;
#pragma omp flush
        CHECK(seen && x == 1);
    }
}

#ifndef __clang__ /* whose code makes every flush a full one */
#pragma GCC diagnostic ignored "-Wtsan" /* GCC takes it that nobody hears of a fence */
#define FLUSHES(name, after_write, before_read) \
    PAIR(name) { \
        long x = 0; \
        WATCH(x); \
        OMP(parallel) \
        if (is_last()) { \
            x = 1; \
            OMP(flush SYNC(release) INSTEAD(after_write)) \
            post(cues); \
        } else if (is_first()) { \
            await(cues, 1); \
            OMP(flush SYNC(acquire) INSTEAD(before_read)) \
            CHECK(x == 1); \
        } \
    }

FLUSHES(flush_that_releases, acquire, acquire)
FLUSHES(flush_that_acquires, release, release)
#endif

/* The first iteration holds its thread until another has the second. */
#define ORDERED(name, ...) \
    PAIR(name) { \
        long x = 0; \
        WATCH(x); \
        OMP(parallel for ordered __VA_ARGS__) \
        for (int i = 0; i < 20; i++) { \
            if (i == 1) post(cues); \
            await(cues, i + 1); \
            SYNC(OMP(ordered)) \
            x++; \
            post(cues); \
        } \
        CHECK(x == 20); \
    }

ORDERED(static_ordered, schedule(static, 1))
ORDERED(dynamic_ordered, schedule(dynamic))

/* What follows the block is not ordered. */
PAIR(end_of_ordered) {
    long x = 0;
    WATCH(x);
#pragma omp parallel for ordered schedule(static, 1)
    for (int i = 0; i < 2; i++) {
        await(cues, i);
#pragma omp ordered
        {
            if (i == 1) CHECK(x == 1);
            SYNC(if (i == 0) x = 1;)
        }
        INSTEAD(if (i == 0) x = 1;)
        post(cues);
    }
}

/* Enough loops lie between the two accesses for the runtime to use the first one's memory again.
   The first member runs every first iteration, so it follows nobody. */
PAIR(separate_ordered_loops) {
    enum { LOOPS = 64, FIRST = 8 };
    long x = 0;
    WATCH(x);
#pragma omp parallel
    for (int k = 0; k < LOOPS; k++) {
#pragma omp for ordered schedule(static, 1) nowait
        for (int i = 0; i < 2; i++) {
#pragma omp ordered
            if (k == FIRST && i == 1) x = 1;
            else if (k == LOOPS - 1 && i == 0) CHECK(x == 1);
        }
        meet(cues);
        SYNC(if (k == FIRST) { OMP(barrier) })
    }
}

/* The twin has a chain for each of two threads, and they never meet. */
PAIR(long_doacross) {
    enum { LENGTH = 2000 };
    long x = 0;
    WATCH(x);
#pragma omp parallel for ordered(1) schedule(static, 1) num_threads(2)
    for (int i = 0; i < LENGTH; i++) {
        INSTEAD(if (i == 1) await(cues, 1);)
#pragma omp ordered depend(sink : i - SYNC(1) INSTEAD(2))
        if (i == 0) x = 1;
        if (i == LENGTH - 1) CHECK(x == 1);
#pragma omp ordered depend(source)
        if (i == LENGTH - 2) post(cues);
    }
}

#define DOACROSS(name, ...) \
    PAIR(name) { \
        long x[20] = {0}; \
        WATCH(x); \
        OMP(parallel for ordered(1) __VA_ARGS__) \
        for (int i = 1; i < 20; i++) { \
            if (i == 2) post(cues); \
            await(cues, i); \
            SYNC(OMP(ordered depend(sink : i - 1))) \
            x[i] = x[i - 1] + 1; \
            OMP(ordered depend(source)) \
            post(cues); \
        } \
        CHECK(x[19] == 19); \
    }

DOACROSS(static_doacross, schedule(static, 1))
DOACROSS(dynamic_doacross, schedule(dynamic))

/* The row above has ended, but the twin has only asked for an earlier cell of it. */
PAIR(wavefront) {
    enum { SIDE = 8 };
    long x[SIDE + 1][SIDE] = {{0}};
    WATCH(x);
#pragma omp parallel for ordered(2) schedule(static, 1)
    for (int i = 1; i <= SIDE; i++)
        for (int j = 0; j < SIDE; j++) {
            await(cues, (i - 1) * SIDE);
#pragma omp ordered depend(sink : i - 1, j INSTEAD(-1))
            x[i][j] = x[i - 1][j] + 1;
#pragma omp ordered depend(source)
            post(cues);
        }
    CHECK(x[SIDE][0] == SIDE);
}

/* With no cue, so that a lock changes hands at every point of its protocol. */
CORRECT(contention) {
    enum { ROUNDS = 300 };
    int locked = 0, critical = 0, ordered = 0;
    long chain[ROUNDS] = {0};
    omp_lock_t lock;
    omp_init_lock(&lock);
#pragma omp parallel
    {
#pragma omp for nowait
        for (int i = 0; i < ROUNDS; i++) omp_set_lock(&lock), locked++, omp_unset_lock(&lock);
#pragma omp for nowait
        for (int i = 0; i < ROUNDS; i++)
#pragma omp critical
            critical++;
#pragma omp for ordered schedule(guided) nowait
        for (int i = 0; i < ROUNDS; i++)
            if (i % 3) {
#pragma omp ordered
                ordered++;
            }
#pragma omp for ordered(1) schedule(dynamic, 3)
        for (int i = 1; i < ROUNDS; i++) {
#pragma omp ordered depend(sink : i - 1)
            chain[i] = chain[i - 1] + 1;
#pragma omp ordered depend(source)
        }
    }
    omp_destroy_lock(&lock);
    CHECK(locked == ROUNDS && critical == ROUNDS && ordered == 2 * ROUNDS / 3 && chain[ROUNDS - 1] == ROUNDS - 1);
}
