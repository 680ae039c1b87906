/* Dynamic loops of tiny iterations, whose chunks may be claimed in batches, keep what programs rely
   on under libgomp. Each loop is long enough for batches to form. */
#include "check.h"

#include <sched.h>
#include <setjmp.h>

enum { N = 20000, MIDDLE = N / 2 + 1 };
static atomic_int runs[N];

static void await(long iteration) {
    while (!runs[iteration]) sched_yield();
}

static void check_each_ran_once(void) {
    for (long i = 0; i < N; i++) CHECK(atomic_exchange(&runs[i], 0) == 1);
}

/* The iterations that follow the stuck one in its batch can only be run by another thread, which
   must still end on the loop's last if it is to give that one's value. */
static void one_waits_for_the_last_but_one(int threads) {
    long value = -1;
#pragma omp parallel for schedule(dynamic) lastprivate(value) num_threads(threads)
    for (long i = 0; i < N; i++) {
        if (i == MIDDLE) {
            await(i + 1);
            await(N - 2);
        }
        value = i;
        runs[i]++;
    }
    CHECK(value == N - 1);
    check_each_ran_once();
}

/* Thread 0 comes only when the loop is over, so nothing may be set aside for it. */
static void some_wait_for_earlier_ones(int threads) {
#pragma omp parallel num_threads(threads)
    {
        if (omp_get_thread_num() == 0) await(N - 1);
#pragma omp for schedule(dynamic)
        for (long i = 0; i < N; i++) {
            if (i % 2000 == 1999)
                for (long earlier = i - 1999; earlier < i; earlier++) await(earlier);
            runs[i]++;
        }
    }
    check_each_ran_once();
}

static void steps_and_chunks(int threads) {
#pragma omp parallel num_threads(threads)
    {
#pragma omp for schedule(dynamic, 7) nowait
        for (int i = 3 * (N / 2) - 1; i >= 0; i -= 3) runs[i / 3]++;
#pragma omp for schedule(dynamic, 3)
        for (unsigned long long i = -1ULL - 5 * (N / 2); i < -1ULL; i += 5)
            runs[N - (-1ULL - i) / 5]++;
    }
    check_each_ran_once();
}

/* If the awaited iteration lay in a batch, another thread would have to go back for it. */
static void in_order(long i, long *latest) {
    CHECK(i > *latest);
    *latest = i;
    if (i == MIDDLE) await(i + 1);
    runs[i]++;
}

static void monotonic(int threads) {
    long latest = -1;
#pragma omp parallel for schedule(monotonic : dynamic) firstprivate(latest) num_threads(threads)
    for (long i = 0; i < N; i++) in_order(i, &latest);
    check_each_ran_once();

    omp_set_schedule(omp_sched_dynamic, 1);
#pragma omp parallel for schedule(monotonic : runtime) firstprivate(latest) num_threads(threads)
    for (long i = 0; i < N; i++) in_order(i, &latest);
    check_each_ran_once();

    omp_set_schedule(omp_sched_dynamic | omp_sched_monotonic, 1);
#pragma omp parallel for schedule(runtime) firstprivate(latest) num_threads(threads)
    for (long i = 0; i < N; i++) in_order(i, &latest);
    check_each_ran_once();
}

/* Clang 19 compiles this as a plain lastprivate, whose value is chance on any runtime. */
static void conditional_lastprivate(int threads) {
    long value = -1;
#pragma omp parallel for schedule(dynamic) lastprivate(conditional : value) num_threads(threads)
    for (long i = 0; i < N; i++) {
        if (i == MIDDLE) await(i + 1);
        if (i == MIDDLE + 1 || i == N - 100) value = i;
        runs[i]++;
    }
#ifndef __clang__
    CHECK(value == N - 100);
#endif
    check_each_ran_once();
}

DISTINCT static void jump_out_after(int iterations, jmp_buf outside) {
#pragma omp for schedule(dynamic) nowait
    for (long i = 0; i < 100 * N; i++)
        if (--iterations == 0) longjmp(outside, 1);
}

DISTINCT static void leave_loop_after(int iterations) {
    jmp_buf outside;
    if (!setjmp(outside)) jump_out_after(iterations, outside);
}

/* Later loops must not inherit the chunks of one that every thread has jumped out of. */
static void after_a_jump(int threads, int iterations) {
    for (int is_guided = 0; is_guided <= 1; is_guided++) {
#pragma omp parallel num_threads(threads)
        leave_loop_after(iterations);
        omp_set_schedule(is_guided ? omp_sched_guided : omp_sched_dynamic, 1);
#pragma omp parallel for schedule(nonmonotonic : runtime) num_threads(threads)
        for (long i = 0; i < N; i++) runs[i]++;
        check_each_ran_once();
    }
}

int main(void) {
    for (int threads = 2; threads <= 11; threads += 9) {
        one_waits_for_the_last_but_one(threads);
        some_wait_for_earlier_ones(threads);
        steps_and_chunks(threads);
        monotonic(threads);
        conditional_lastprivate(threads);
        after_a_jump(threads, 1);
        after_a_jump(threads, N);
    }
    return 0;
}
