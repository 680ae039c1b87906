/* The routines of marcel.h, used and misused: by a plain thread, in a region, and after a fork. */
#include "check.h"
#include <marcel.h>
#include <math.h>

#define OK(call) COMPARE(call, ==, 0)
#define FAILS(call, error) COMPARE(call, ==, error)

enum { CROWD = 6 };

struct gate {
    marcel_mutex_t lock;
    marcel_cond_t arrived, *opened;
    int waiting;
    bool is_open;
};

static void *await_gate(void *argument) {
    struct gate *gate = argument;
    FAILS(marcel_join(marcel_self(), NULL), EDEADLK);
    FAILS(marcel_mutex_unlock(&gate->lock), EPERM);
    OK(marcel_mutex_lock(&gate->lock));
    gate->waiting++;
    OK(marcel_cond_signal(&gate->arrived));
    while (!gate->is_open)
        OK(marcel_cond_wait(gate->opened, &gate->lock));
    OK(marcel_mutex_unlock(&gate->lock));
    return (void *)marcel_self();
}

static void threads_in_bubbles(void) {
    marcel_cond_t *opened = malloc(sizeof *opened);
    struct gate gate = {MARCEL_MUTEX_INITIALIZER, MARCEL_COND_INITIALIZER, opened, 0, false};
    marcel_t threads[CROWD];
    marcel_bubble_t outer, inner, holder;
    OK(marcel_cond_init(opened));
    OK(marcel_bubble_create(&outer));
    OK(marcel_bubble_create(&inner));
    OK(marcel_bubble_insert_bubble(outer, inner));
    FAILS(marcel_bubble_insert_bubble(outer, inner), EBUSY);
    FAILS(marcel_bubble_insert_bubble(inner, outer), ELOOP);
    OK(marcel_bubble_holder(outer, &holder));
    COMPARE(holder, ==, 0);

    OK(marcel_mutex_lock(&gate.lock));
    for (int i = 0; i < CROWD; i++) {
        OK(marcel_create(&threads[i], NULL, await_gate, &gate));
        OK(marcel_bubble_insert_thread(inner, threads[i]));
        FAILS(marcel_bubble_insert_thread(outer, threads[i]), EBUSY);
        OK(marcel_thread_holder(threads[i], &holder));
        COMPARE(holder, ==, inner);
    }
    while (gate.waiting < CROWD)
        OK(marcel_cond_wait(&gate.arrived, &gate.lock));
    FAILS(marcel_cond_destroy(opened), EBUSY);
    gate.is_open = true;
    OK(marcel_cond_broadcast(opened));
    OK(marcel_cond_destroy(opened));
    free(opened);
    OK(marcel_mutex_unlock(&gate.lock));

    for (int i = 0; i < CROWD; i++) {
        void *result;
        OK(marcel_join(threads[i], &result));
        COMPARE((marcel_t)result, ==, threads[i]);
        FAILS(marcel_join(threads[i], NULL), ESRCH);
    }
    OK(marcel_bubble_destroy(outer));
    OK(marcel_bubble_destroy(inner));
    FAILS(marcel_bubble_destroy(inner), EINVAL);
    FAILS(marcel_create(threads, &(marcel_attr_t){.bubble = inner}, await_gate, NULL), EINVAL);
}

static void *pass_and_free(void *barrier) {
    if (marcel_barrier_wait(barrier) == MARCEL_BARRIER_SERIAL_THREAD) {
        OK(marcel_barrier_destroy(barrier));
        FAILS(marcel_barrier_wait(barrier), EINVAL);
        free(barrier);
    }
    return NULL;
}

static void detached_threads(void) {
    marcel_barrier_t *barrier = malloc(sizeof *barrier);
    marcel_t threads[CROWD];
    FAILS(marcel_barrier_init(barrier, 0), EINVAL);
    OK(marcel_barrier_init(barrier, CROWD + 1));
    for (int i = 0; i < CROWD; i++) {
        OK(marcel_create(&threads[i], NULL, pass_and_free, barrier));
        OK(marcel_detach(threads[i]));
        FAILS(marcel_detach(threads[i]), EINVAL);
        FAILS(marcel_join(threads[i], NULL), EINVAL);
    }
    pass_and_free(barrier);
    for (int i = 0; i < CROWD; i++)
        while (marcel_join(threads[i], NULL) != ESRCH)
            marcel_yield();
}

static void misused_locks(void) {
    marcel_mutex_t mutex;
    marcel_cond_t condition = MARCEL_COND_INITIALIZER;
    OK(marcel_mutex_init(&mutex));
    FAILS(marcel_cond_wait(&condition, &mutex), EPERM);
    OK(marcel_mutex_trylock(&mutex));
    FAILS(marcel_mutex_trylock(&mutex), EBUSY);
    FAILS(marcel_mutex_lock(&mutex), EDEADLK);
    FAILS(marcel_mutex_destroy(&mutex), EBUSY);
    FAILS(marcel_cond_timedwait(&condition, &mutex, &(struct timespec){0, 1000000000}), EINVAL);
    FAILS(marcel_cond_timedwait(&condition, &mutex, &(struct timespec){-1, 0}), ETIMEDOUT);
    OK(marcel_mutex_unlock(&mutex));
    OK(marcel_mutex_destroy(&mutex));
    OK(marcel_cond_destroy(&condition));
    FAILS(marcel_mutex_lock(&mutex), EINVAL);
    FAILS(marcel_cond_signal(&condition), EINVAL);
    FAILS(marcel_mutex_lock(NULL), EINVAL);
    FAILS(marcel_create(NULL, NULL, await_gate, NULL), EINVAL);
    FAILS(marcel_sleep(NAN), EINVAL);
}

static void *count_team(void *count) {
#pragma omp parallel num_threads(3)
#pragma omp atomic
    ++*(int *)count;
    return NULL;
}

static void step(void *count) {
    FAILS(marcel_task_spawn(step, count, NULL, 0), EPERM);
    ++*(int *)count;
}

static void spawn_steps(void *count) {
    marcel_tag_t tags[20];
    for (int i = 0; i < COUNT(tags); i++) {
        tags[i] = (marcel_tag_t){-i, MARCEL_INOUT};
        OK(marcel_task_spawn(step, count, tags, i + 1));
    }
    FAILS(marcel_task_spawn(step, count, &(marcel_tag_t){1, 0}, 1), EINVAL);
    FAILS(marcel_task_spawn(step, count, NULL, 1), EINVAL);
    OK(marcel_task_wait());
    COMPARE(*(int *)count, ==, COUNT(tags));
}

static void tasks_and_regions(void) {
    int count = 0;
    marcel_t thread;
    OK(marcel_tasks(spawn_steps, &count));
    FAILS(marcel_task_wait(), EPERM);
    OK(marcel_create(&thread, NULL, count_team, &count));
    OK(marcel_join(thread, NULL));
    COMPARE(count, ==, 23);
}

/* Opens a region where the stack has never been, which valgrind must be told to grow. */
static DISTINCT int count_team_below(int bytes) {
    volatile char unused[bytes];
    int count = unused[0] = 0;
    count_team(&count);
    return count + unused[0];
}

/* A wait that times out after a broadcast is not one of those that the broadcast has ended. */
static void destroy_after_broadcast(void) {
    marcel_cond_t opened = MARCEL_COND_INITIALIZER;
    struct gate gate = {MARCEL_MUTEX_INITIALIZER, MARCEL_COND_INITIALIZER, &opened, 0, false};
    marcel_t thread;
    OK(marcel_mutex_lock(&gate.lock));
    OK(marcel_create(&thread, NULL, await_gate, &gate));
    while (!gate.waiting)
        OK(marcel_cond_wait(&gate.arrived, &gate.lock));
    OK(marcel_sleep(0.005));
    gate.is_open = true;
    OK(marcel_cond_broadcast(&opened));
    FAILS(marcel_cond_timedwait(&opened, &gate.lock, &(struct timespec){0, 0}), ETIMEDOUT);
    OK(marcel_cond_destroy(&opened));
    OK(marcel_mutex_unlock(&gate.lock));
    OK(marcel_join(thread, NULL));
}

static void everything(void) {
    COMPARE(marcel_self(), ==, 0);
    threads_in_bubbles();
    detached_threads();
    misused_locks();
    destroy_after_broadcast();
    tasks_and_regions();
}

int main(void) {
    everything();
    for (int step = 1; step <= 16; step++)
        COMPARE(count_team_below(step * (65536 + 256)), ==, 3);
#pragma omp parallel num_threads(3)
    everything();

    pid_t child = fork();
    if (child == 0) {
        everything();
        /* What the parent's threads owned would count as leaked at an exit. */
        execlp("true", "true", NULL);
        abort();
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    puts("passed");
}
