/* Leaves threads of every kind waiting, for a debugger to look at in `stopped`, and then goes on. */
#include "check.h"
#include <glob.h>
#include <marcel.h>

enum { WIDTH = 3, CALLED = 2, OTHERS = WIDTH * WIDTH - 1 + CALLED };

static _Thread_local int mine;
static atomic_int arrived;
static atomic_bool is_held;
static omp_lock_t lock;
static marcel_mutex_t mutex;

DISTINCT void stopped(void) { work(1); }

static int running_kernel_threads(void) {
    glob_t tasks;
    int count = 0;
    CHECK(!glob("/proc/self/task/*/stat", 0, NULL, &tasks));
    for (size_t i = 0; i < tasks.gl_pathc; i++) {
        char state;
        FILE *file = fopen(tasks.gl_pathv[i], "r");
        if (!file) continue;
        count += fscanf(file, "%*[^)]) %c", &state) == 1 && state != 'S';
        fclose(file);
    }
    globfree(&tasks);
    return count;
}

/* Each of the others has arrived, has had its turns, and keeps no kernel thread busy. */
static void await_others(void) {
    for (int turns = 0; turns < 10; marcel_yield())
        turns += arrived == OTHERS && running_kernel_threads() == 1;
}

DISTINCT void member(int name) {
    mine = 100 + name;
    if (name == 11) {
        omp_set_lock(&lock);
        is_held = true;
        await_others();
        stopped();
        omp_unset_lock(&lock);
    } else {
        while (!is_held) marcel_yield();
        arrived++;
        if (name % 10 == 2) {
            omp_set_lock(&lock);
            omp_unset_lock(&lock);
        }
    }
#pragma omp barrier
    COMPARE(mine, ==, 100 + name);
}

DISTINCT void *called(void *argument) {
    int name = (intptr_t)argument;
    mine = 100 + name;
    arrived++;
    CHECK(!marcel_mutex_lock(&mutex) && !marcel_mutex_unlock(&mutex));
    COMPARE(mine, ==, 100 + name);
    return NULL;
}

/* Most of these threads have yet to start when it stops. */
static void wide(void) {
#pragma omp parallel num_threads(WIDTH)
#pragma omp parallel num_threads(200)
    if (omp_get_thread_num() == 0) {
        if (++arrived == WIDTH) stopped();
        while (arrived < WIDTH) marcel_yield();
    }
}

int main(int argc, char **argv) {
    omp_set_max_active_levels(2);
    if (argc == 2 && !strcmp(argv[1], "wide")) return wide(), 0;

    marcel_bubble_t outer, inner;
    marcel_t held, loose;
    CHECK(!marcel_mutex_init(&mutex) && !marcel_mutex_lock(&mutex));
    CHECK(!marcel_bubble_create(&outer) && !marcel_bubble_create(&inner));
    CHECK(!marcel_bubble_insert_bubble(outer, inner));
    CHECK(!marcel_create(&held, &(marcel_attr_t){.bubble = inner}, called, (void *)50));
    CHECK(!marcel_create(&loose, NULL, called, (void *)60));

    omp_init_lock(&lock);
#pragma omp parallel num_threads(WIDTH)
    {
        int tens = 10 * omp_get_thread_num();
#pragma omp parallel num_threads(WIDTH)
        member(tens + omp_get_thread_num());
    }
    CHECK(!marcel_mutex_unlock(&mutex) && !marcel_join(held, NULL) && !marcel_join(loose, NULL));
    puts("finished");
}
