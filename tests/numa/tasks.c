/* Tasks run on their data's node. */
#include "guest.h"

enum { TILES = 64, TILE = 4 * PAGE, SWEEPS = 10, TASKS = TILES * SWEEPS };

/* Makes the threads end their tasks together. Otherwise whichever emulated CPU the host favours runs
   out of tasks, and rightly steals. The last tasks may have nobody to wait for. */
static void keep_step(void) {
    static atomic_int arrived;
    int goal = (arrived++ / NODES + 1) * NODES;
    for (int naps = 0; arrived < goal && naps < 500; naps++) usleep(1000);
}

/* Sweeps over the tiles, and counts the tasks that the kernel ran on their tile's node. */
static int local_tasks(char *data, bool in_step) {
    atomic_int local = 0;
#pragma omp parallel
#pragma omp single
    for (int task = 0; task < TASKS; task++) {
        char *tile = data + task % TILES * TILE;
#pragma omp task depend(inout : *tile)
        {
            ++*tile;
            if (in_step) keep_step();
            local += node_at(tile) == node_here();
        }
    }
    printf("     %d of %d tasks on their data's node\n", local, TASKS);
    return local;
}

void strict_tasks(void) {
    stay_on(0);
    char *data = omp_locality_domain_allocate_block_cyclic(TILES, TILE, 1);
    COMPARE(local_tasks(data, false), ==, TASKS);
    /* What was known of these pages must not outlive their move. */
    for (int tile = 0; tile < TILES; tile++) marcel_migrate(data + tile * TILE, TILE, tile / 5 % NODES);
    COMPARE(local_tasks(data, false), ==, TASKS);
}

/* Loose stealing may take any task, but chance alone would give a quarter. */
void default_tasks(void) {
    stay_on(0);
    char *data = omp_locality_domain_allocate_block_cyclic(TILES, TILE, 1);
    COMPARE(local_tasks(data, true), >, TASKS * 3 / 4);
}

void task_affinity(void) {
    stay_on(0);
#pragma omp parallel
#pragma omp single
    for (int task = 0; task < TASKS; task++) {
        omp_set_affinity(task % 7);
#pragma omp task
        COMPARE(node_here(), ==, task % 7 % NODES);
    }
}

/* Asking for a page's node must not be its first touch, and "none" must not be remembered. */
void first_touch_by_tasks(void) {
    stay_on(0);
    char *data = fresh(TILES * TILE / PAGE);
    CHECK(madvise(data, TILES * TILE, MADV_NOHUGEPAGE) == 0);
#pragma omp parallel
#pragma omp single
    for (int tile = 0; tile < TILES; tile++) {
        omp_set_affinity(tile / 3);
#pragma omp task depend(out : data[tile * TILE])
        memset(data + tile * TILE, 0, TILE);
    }
    for (int tile = 0; tile < TILES; tile++) COMPARE(node_at(data + tile * TILE), ==, tile / 3 % NODES);
    COMPARE(local_tasks(data, false), ==, TASKS);
}
