/* Steps that create tasks. Some leave them for a later barrier to finish. */
#include "graph.h"
#include "stress.h"

/* Adds `leaves` to `sum`, one at a time, through a tree of tasks of every flavour. */
static void branch(atomic_long *sum, int leaves, uint64_t random) {
    if (leaves == 1) {
        ++*sum;
        return;
    }
    int left = 1 + below(&random, leaves - 1), flavour = below(&random, 8);
    uint64_t left_seed = next_random(&random);
    if (flavour == 0) {
        atomic_long grouped = 0;
#pragma omp taskgroup
        {
#pragma omp task shared(grouped) untied
            branch(&grouped, left, left_seed);
        }
        COMPARE(grouped, ==, left);
        *sum += left;
    } else {
        bool started = false, waits = flavour < 4;
        bool *const flag = waits ? &started : NULL;
#pragma omp task if (flavour != 4) final(flavour == 5 && left < 8) priority(flavour)
        {
            if (flag) *flag = true;
            branch(sum, left, left_seed);
        }
        if (flavour == 6) {
#pragma omp taskyield
        }
        if (waits) {
#pragma omp task
            branch(sum, leaves - left, random);
#pragma omp taskwait
            CHECK(started);
            return;
        }
    }
#pragma omp task
    branch(sum, leaves - left, random);
}

long task_tree(struct step *step, uint64_t random) {
    int leaves = 1 + below(&random, 200), producers = 1 + below(&random, omp_get_num_threads());
    if (omp_get_thread_num() < producers) branch(&step->sum, leaves, random + omp_get_thread_num());
    return leaves * producers;
}

long task_graph(struct step *step, uint64_t random) {
    int graphs = 1 + below(&random, 3);
    for (int graph = 0; graph < graphs; graph++) {
        uint64_t seed = next_random(&random);
#pragma omp single nowait
#pragma omp task
        {
            check_random_graph(seed, 1 + seed % 150, step->limits.newer_library);
            step->sum++;
        }
    }
    return graphs;
}

long task_loop(struct step *step, uint64_t random) {
    int count = 1 + below(&random, 500), grain = 1 + below(&random, 40);
#pragma omp single nowait
    {
        long sum = 0;
#pragma omp taskloop grainsize(grain) reduction(+ : sum)
        for (int i = 0; i < count; i++) sum += i;
        step->sum += sum;
    }
    return triangle(count);
}

struct completion {
    omp_event_handle_t event;
    atomic_bool fulfilled;
};

static void *fulfil(void *argument) {
    struct completion *completion = argument;
    completion->fulfilled = true;
    omp_fulfill_event(completion->event);
    return NULL;
}

/* A thread from outside the team completes a task, and so releases its successor. */
long detached_tasks(struct step *step, uint64_t random) {
    if (!step->limits.newer_library) return 0;
#pragma omp single nowait
    {
        struct completion completion = {0};
        omp_event_handle_t event;
        pthread_t outsider;
#pragma omp task detach(event) depend(out : completion)
        work(below(&random, 5000));
        completion.event = event;
        CHECK(!pthread_create(&outsider, NULL, fulfil, &completion));
#pragma omp task depend(in : completion) shared(completion)
        step->sum += completion.fulfilled;
#pragma omp taskwait
        /* In a child, the leak checker's pthread_join may wait for one of the parent's threads. */
        CHECK(!pthread_timedjoin_np(outsider, NULL, NULL));
    }
    return 1;
}

long cancelled_tasks(struct step *step, uint64_t random) {
    int count = below(&random, 40);
#pragma omp single nowait
#pragma omp taskgroup
    {
#pragma omp task depend(out : step->guarded)
        {
            step->guarded++;
#pragma omp cancel taskgroup
        }
        for (int i = 0; i < count; i++) {
#pragma omp task depend(in : step->guarded)
            {
#pragma omp cancellation point taskgroup
                step->sum++;
            }
        }
    }
    return 1;
}

long teams_in_tasks(struct step *step, uint64_t random) {
    int count = 1 + below(&random, 3);
#pragma omp single nowait
    for (int i = 0; i < count; i++) {
#pragma omp task
        {
            if (omp_get_level() < 3) run_teams(random + i, share(step->limits));
            step->sum++;
        }
    }
    return count;
}
