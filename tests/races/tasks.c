/* Tasks, their dependences and their events. A creator that awaits a cue leaves its task to others. */
#include "pair.h"

PAIR(task_creation) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
        SYNC(x = 1;)
#pragma omp task
        await(cues, 1), CHECK(x == 1), post(cues);
        INSTEAD(x = 1;)
        post(cues), await(cues, 2);
    }
}

PAIR(taskwait) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp task
        x = 1, post(cues);
        await(cues, 1);
        SYNC(OMP(taskwait))
        CHECK(x == 1);
    }
}

PAIR(taskgroup) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
        SYNC(OMP(taskgroup)) {
#pragma omp task
            x = 1, post(cues);
            await(cues, 1);
        }
        CHECK(x == 1);
    }
}

/* A taskwait does not cover it, although it has ended. */
PAIR(grandchild) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
        SYNC(OMP(taskgroup)) {
#pragma omp task if (0)
#pragma omp task
            x = 1, post(cues);
#pragma omp task if (0)
            hold_others(cues), post(cues);
#pragma omp taskwait
        }
        CHECK(x == 1);
    }
}

/* Nor does a group cover a task from before it. */
PAIR(task_before_group) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp task
        x = 1, post(cues);
        hold_others(cues);
#pragma omp taskgroup
#pragma omp task
        work(1);
        post(cues);
        SYNC(OMP(taskwait))
        CHECK(x == 1);
    }
}

/* The thread that runs the task has already arrived. */
PAIR(task_in_barrier) {
    long x = 0;
    WATCH(x);
#pragma omp parallel
    {
#pragma omp masked
        {
#pragma omp task
            x = 1, post(cues);
            await(cues, 1);
        }
        SYNC(OMP(barrier))
#pragma omp masked
        CHECK(x == 1);
    }
}

PAIR(task_in_join) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp task untied
        x = 1, post(cues);
        await(cues, 1);
        INSTEAD(CHECK(x == 1);)
    }
    CHECK(x == 1);
}

PAIR(included_task) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
#pragma omp task if (0) SYNC(final(1))
    {
#pragma omp task
        x = 1, post(cues);
        await(cues, 1);
        CHECK(x == 1);
    }
}

PAIR(taskloop) {
    long x[2] = {0};
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp taskloop num_tasks(2) INSTEAD(nogroup)
        for (int i = 0; i < 2; i++) {
            x[i] = 1, post(cues);
            SYNC(await(cues, 2);)
        }
        await(cues, 2);
        CHECK(x[0] + x[1] == 2);
    }
}

/* Two siblings with these clauses, on two threads. */
#define SIBLINGS(name, first_clauses, first, second_clauses, second) \
    PAIR(name) { \
        long x = 0, tags[4]; \
        omp_depend_t object; \
        WATCH(x), (void)tags; \
        OMP(depobj(object) depend(inout : x)) \
        OMP(parallel masked) { \
            OMP(task first_clauses) \
            first, post(cues); \
            hold_others(cues); \
            OMP(task second_clauses) \
            second, post(cues); \
        } \
        OMP(depobj(object) destroy) \
    }

SIBLINGS(read_after_write, depend(out : x), x = 1, SYNC(depend(in : x)), CHECK(x == 1))
SIBLINGS(write_after_read, depend(in : x), CHECK(x == 0), SYNC(depend(out : x)), x = 1)
SIBLINGS(write_after_write, SYNC(depend(inout : x)), x++, depend(inout : x), x++)
SIBLINGS(two_readers, depend(SYNC(out) INSTEAD(in) : x), x = 1, depend(in : x), CHECK(x == 1))
SIBLINGS(same_tag, depend(out : tags[0]), x++, depend(inout : tags[INSTEAD(1 +) 0]), x++)
SIBLINGS(mutexinoutset, depend(mutexinoutset : x), x++, SYNC(depend(mutexinoutset : x)), x++)
SIBLINGS(depobj, depend(out : x), x++, SYNC(depend(depobj : object)), x++)
SIBLINGS(iterator, depend(out : tags[3]), x++, depend(iterator(i = 0 : SYNC(4) INSTEAD(3)), in : tags[i]), x++)
SIBLINGS(undeferred_dependent, depend(out : x), x++, if (0) SYNC(depend(in : x)), x++)
#if defined __clang__ || __GNUC__ > 12
SIBLINGS(inoutset, depend(inoutset : x), x++, depend(SYNC(in) INSTEAD(inoutset) : x), x++)
SIBLINGS(before_all_memory, SYNC(depend(in : tags[0])), x++, depend(inout : omp_all_memory), x++)
SIBLINGS(after_all_memory, depend(inout : omp_all_memory), x++, SYNC(depend(in : tags[0])), x++)
#endif

/* Dependences order only the children of one task. */
PAIR(cousins) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp task depend(out : x)
        x = 1, post(cues);
        hold_others(cues);
#pragma omp task if (0) SYNC(depend(in : x))
#pragma omp task depend(in : x)
        CHECK(x == 1), post(cues);
    }
}

PAIR(taskwait_depend) {
    long x = 0, other = 0;
    WATCH(x), (void)other;
#pragma omp parallel masked
    {
#pragma omp task depend(out : x)
        x = 1, post(cues);
        hold_others(cues);
#pragma omp taskwait depend(in : SYNC(x) INSTEAD(other))
        CHECK(x == 1), post(cues);
    }
}

PAIR(lock_in_tasks) {
    long x = 0;
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp task
        {
#pragma omp critical
            x++;
            post(cues);
        }
        hold_others(cues);
#pragma omp task
        {
            SYNC(OMP(critical))
            x++;
            post(cues);
        }
    }
}

PAIR(target_task) {
    long x[1] = {0};
    WATCH(x);
#pragma omp parallel masked
    {
#pragma omp target nowait map(x) depend(out : x) firstprivate(cues)
        x[0] = 1, post(cues);
        await(cues, 1);
        SYNC(OMP(taskwait depend(in : x)))
        CHECK(x[0] == 1);
    }
}

struct helper {
    long *x;
    struct cues *cues;
    omp_event_handle_t event;
};

/* The twin writes too late. */
static void *fulfil(void *argument) {
    struct helper helper = *(struct helper *)argument;
    SYNC(*helper.x = 1;)
    omp_fulfill_event(helper.event);
    INSTEAD(*helper.x = 1;)
    post(helper.cues);
    return NULL;
}

/* A thread that is in no team fulfils the event, and `wait` is for the task. */
#define DETACHED(name, group, wait) \
    PAIR(name) { \
        long x = 0; \
        WATCH(x); \
        OMP(parallel masked) { \
            pthread_t thread; \
            omp_event_handle_t event = 0; \
            struct helper helper = {&x, cues, 0}; \
            group { \
                OMP(task detach(event) depend(out : x)) \
                work(1); \
                helper.event = event; \
                CHECK(!pthread_create(&thread, NULL, fulfil, &helper)); \
                await(cues, 1); \
            } \
            wait CHECK(x == 1); \
            CHECK(!pthread_join(thread, NULL)); \
        } \
    }

DETACHED(detach_and_taskwait, , OMP(taskwait))
DETACHED(detach_and_taskgroup, OMP(taskgroup), )
DETACHED(detach_and_dependence, , OMP(task if (0) depend(in : x)))

PAIR(detach_and_barrier) {
    long x = 0;
    WATCH(x);
    pthread_t thread;
    struct helper helper = {&x, cues, 0};
#pragma omp parallel masked
    {
        omp_event_handle_t event = 0;
#pragma omp task detach(event)
        work(1);
        helper.event = event;
        CHECK(!pthread_create(&thread, NULL, fulfil, &helper));
    }
    await(cues, 1);
    CHECK(x == 1);
    CHECK(!pthread_join(thread, NULL));
}

PAIR(cancelled_group) {
    long x = 0;
    WATCH(x);
    CHECK(omp_get_cancellation());
#pragma omp parallel masked
#pragma omp taskgroup
    {
#pragma omp task depend(out : x)
        {
            x = 1, post(cues);
#pragma omp cancel taskgroup
        }
#pragma omp task depend(inout : x)
        x++;
        await(cues, 1);
        SYNC(OMP(taskwait))
        CHECK(x == 1);
    }
}

static long fibonacci(int n) {
    long a, b;
    if (n < 2) return n;
#pragma omp task shared(a)
    a = fibonacci(n - 1);
#pragma omp task shared(b) if (n % 3) final(n < 4)
    b = fibonacci(n - 2);
#pragma omp taskwait
    return a + b;
}

CORRECT(task_tree) {
#pragma omp parallel
    CHECK(fibonacci(12) == 144);
}

/* Most tasks wait for others, and there are enough for the creator to run some at once. */
CORRECT(task_graph) {
    enum { CELLS = 16, TASKS = 2000 };
    long cells[CELLS] = {0};
    uint64_t seed = 1;
#pragma omp parallel masked
    for (int i = 0; i < TASKS; i++) {
        int from = below(&seed, CELLS), to = below(&seed, CELLS);
#pragma omp task depend(in : cells[from]) depend(inout : cells[to]) priority(i % 2)
        cells[to] += cells[from] >= 0;
    }
    for (int i = 1; i < CELLS; i++) cells[0] += cells[i];
    CHECK(cells[0] == TASKS);
}
