/* Counts the paths across a grid. Each cell is a task that follows those above and to its left. */
#include <marcel.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 11 };

static long paths[SIDE * SIDE];

static void count(void *argument) {
    long *cell = argument;
    long row = (cell - paths) / SIDE, column = (cell - paths) % SIDE;
    *cell = row == 0 || column == 0 ? 1 : cell[-SIDE] + cell[-1];
}

static void spawn_cells(void *unused) {
    (void)unused;
    for (int cell = 0; cell < SIDE * SIDE; cell++) {
        marcel_tag_t tags[] = {{cell, MARCEL_OUT}, {cell - SIDE, MARCEL_IN}, {cell - 1, MARCEL_IN}};
        if (marcel_task_spawn(count, &paths[cell], tags, cell % SIDE == 0 ? 2 : 3))
            abort();
    }
}

int main(void) {
    if (marcel_tasks(spawn_cells, NULL))
        abort();
    printf("paths %ld\n", paths[SIDE * SIDE - 1]);
}
