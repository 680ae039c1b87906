/* Memory that the runtime lends and takes back: it raises no report, and hides none. */
#include "pair.h"

DISTINCT static void scribble(volatile char *bytes, size_t size) { bytes[0] = bytes[size / 2] = bytes[size - 1] = 1; }

/* A task that writes to arguments of that size. */
#define WRITER(size, ...) \
    do { \
        char own[size] = {0}; \
        OMP(task firstprivate(own)) { \
            scribble(own, size); \
            __VA_ARGS__; \
        } \
    } while (0)

/* Reusing the memory of a task does not order the creator after it. */
PAIR(reused_arguments) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
        WRITER(40, x = 1, post(cues));
        hold_others(cues);
        for (int i = 0; i < 300; i++) WRITER(40);
        post(cues);
        SYNC(OMP(taskwait))
        CHECK(x == 1);
    }
}

/* The creators go on only when others have run a task, and never wait for one in OpenMP's terms. */
CORRECT(task_arguments) {
#pragma omp parallel masked
    for (int i = 0; i < 200; i++) {
        WRITER(8, post(cues));
        WRITER(300, post(cues));
        WRITER(5000, post(cues));
        await(cues, 3 * i);
    }
}

CORRECT(taskloop_arguments) {
    char own[200] = {0};
#pragma omp parallel masked
    for (int round = 0; round < 40; round++) {
#pragma omp taskloop nogroup num_tasks(4) firstprivate(own)
        for (int i = 0; i < 4; i++) scribble(own, sizeof own), post(cues);
        await(cues, 4 * round);
    }
}

#ifndef __clang__ /* libomp lacks the routine */
/* The runtime's own copies are not checked, but those that the program asks for are. */
PAIR(device_copy) {
    long x = 0, one = 1, host = omp_get_initial_device();
    WATCH(x);
#pragma omp parallel
    {
        if (is_last()) CHECK(!omp_target_memcpy(&x, &one, sizeof x, 0, 0, host, host));
        SYNC(OMP(barrier))
        meet(cues);
        CHECK(x == 1);
    }
}
#endif

CORRECT(target_copies) {
#pragma omp parallel
    for (int i = 0; i < 30; i++) {
        char own[160] = {0};
#pragma omp target firstprivate(own) nowait
        scribble(own, sizeof own);
#pragma omp target firstprivate(own)
        scribble(own, sizeof own);
    }
}

/* Unrelated teams, which come and go, get each other's memory. */
CORRECT(reduction_copies) {
#pragma omp parallel num_threads(2)
    for (int round = 0; round < 12; round++) {
        long sum = 0, last = 0;
#pragma omp parallel num_threads(2 + round % 2)
        {
#pragma omp for reduction(task, + : sum)
            for (int i = 0; i < 8; i++)
#pragma omp task in_reduction(+ : sum)
                sum += i;
#pragma omp single nowait
#pragma omp taskloop reduction(+ : sum)
            for (int i = 0; i < 8; i++) sum += i;
#pragma omp for lastprivate(conditional : last) schedule(dynamic)
            for (int i = 0; i < 8; i++)
                if (i % 5 == 0) last = i;
        }
        CHECK(sum == 56 && last == 5);
        meet(cues);
    }
}

CORRECT(allocators) {
    omp_alloctrait_t pinned = {omp_atk_pinned, omp_atv_true}, pool = {omp_atk_pool_size, 1 << 20};
    omp_allocator_handle_t all[] = {
        omp_default_mem_alloc,
        omp_init_allocator(omp_default_mem_space, 1, &pinned),
        omp_init_allocator(omp_default_mem_space, 1, &pool),
    };
#pragma omp parallel
    {
        await_turn(cues);
        for (int i = 0; i < COUNT(all); i++) {
            volatile char *block = omp_calloc(1, 100, all[i]);
            block[0]++;
            block = omp_realloc((void *)block, 200, all[i], all[i]);
            CHECK(block[0]++ == 1);
            omp_free((void *)block, all[i]);
        }
        post(cues);
    }
    for (int i = 1; i < COUNT(all); i++) omp_destroy_allocator(all[i]);
}

static _Thread_local volatile int visits;

/* The threads of one master end, and those of another get their stacks and TLS. */
static void *visit(void *cues) {
#pragma omp parallel num_threads(3)
    {
        char frame[256];
        scribble(frame, sizeof frame), visits++;
    }
    post(cues);
    return NULL;
}

CORRECT(stacks) {
    pthread_t callers[4];
    for (int i = 0; i < COUNT(callers); i++) CHECK(!pthread_create(callers + i, NULL, visit, cues)), await(cues, i + 1);
    for (int i = 0; i < COUNT(callers); i++) CHECK(!pthread_join(callers[i], NULL));
}
