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

/* What became of the tasks of each node. */
static struct {
    atomic_int tasks, strays, pauses;
    _Atomic double last_start;
} fates[NODES];

static void forget_tasks(void) {
    for (int node = 0; node < NODES; node++) {
        fates[node].tasks = fates[node].strays = fates[node].pauses = 0;
        fates[node].last_start = omp_get_wtime();
    }
}

static void note_task(int node) {
    double now = omp_get_wtime();
    fates[node].pauses += now - atomic_exchange(&fates[node].last_start, now) > 0.05;
    fates[node].tasks++;
    fates[node].strays += node_here() != node;
}

/* A strict thief does rob a queue that has stood still for 100 ms, and under emulation one may: its
   owner is still creating tasks, or the host keeps its CPU waiting. No other task may stray. */
static void check_strictness(void) {
    enum { MOST_QUEUED = 20 };
    for (int node = 0; node < NODES; node++) {
        int strays = fates[node].strays, pauses = fates[node].pauses;
        if (strays) printf("     node %d: %d strays, %d pauses\n", node, strays, pauses);
        COMPARE(strays, <=, pauses * MOST_QUEUED);
        /* However busy the host is. By chance, three in four would stray. */
        COMPARE(strays, <, fates[node].tasks / 2);
    }
}

/* Sweeps over the tiles, and counts the tasks that the kernel ran on their tile's node. */
static int sweep(char *data, bool in_step) {
    int local = TASKS;
    forget_tasks();
#pragma omp parallel
#pragma omp single
    for (int task = 0; task < TASKS; task++) {
        char *tile = data + task % TILES * TILE;
#pragma omp task depend(inout : *tile)
        {
            ++*tile;
            if (in_step) keep_step();
            note_task(node_at(tile));
        }
    }
    for (int node = 0; node < NODES; node++) local -= fates[node].strays;
    printf("     %d of %d tasks on their data's node\n", local, TASKS);
    return local;
}

void strict_tasks(void) {
    stay_on(0);
    char *data = omp_locality_domain_allocate_block_cyclic(TILES, TILE, 1);
    sweep(data, false), check_strictness();
    /* What was known of these pages must not outlive their move. */
    for (int tile = 0; tile < TILES; tile++) marcel_migrate(data + tile * TILE, TILE, tile / 5 % NODES);
    sweep(data, false), check_strictness();
}

/* Loose stealing may take any task, but chance alone would give a quarter. */
void default_tasks(void) {
    stay_on(0);
    char *data = omp_locality_domain_allocate_block_cyclic(TILES, TILE, 1);
    COMPARE(sweep(data, true), >, TASKS * 3 / 4);
}

void task_affinity(void) {
    stay_on(0);
    forget_tasks();
#pragma omp parallel
#pragma omp single
    for (int task = 0; task < TASKS; task++) {
        omp_set_affinity(task % 7);
#pragma omp task
        note_task(task % 7 % NODES);
    }
    check_strictness();
}

/* Asking for a page's node must not be its first touch, and "none" must not be remembered. */
void first_touch_by_tasks(void) {
    stay_on(0);
    char *data = fresh(TILES * TILE / PAGE);
    CHECK(madvise(data, TILES * TILE, MADV_NOHUGEPAGE) == 0);
    int toucher[TILES];
    forget_tasks();
#pragma omp parallel
#pragma omp single
    for (int tile = 0; tile < TILES; tile++) {
        omp_set_affinity(tile / 3);
#pragma omp task depend(out : data[tile * TILE])
        {
            note_task(tile / 3 % NODES);
            toucher[tile] = node_here();
            memset(data + tile * TILE, 0, TILE);
        }
    }
    check_strictness();
    for (int tile = 0; tile < TILES; tile++) COMPARE(node_at(data + tile * TILE), ==, toucher[tile]);
    sweep(data, false), check_strictness();
}
