/* MPI between ranks, OpenMP within each: a pattern drifts across a periodic grid, one cell a step.

   Each rank holds a block of columns, and gets each row's incoming cell from its left neighbour.
   With `funneled`, thread 0 exchanges all the rows; with `multiple`, each thread exchanges its own. */
#define _GNU_SOURCE
#include <mpi.h>
#include <omp.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum { ROWS = 16, COLUMNS = 4096, STEPS = 20 };

static int rank, ranks;
static double grid[ROWS][COLUMNS], leaving[ROWS], entering[ROWS];

/* The value that starts in a column of this rank, or beyond its edges. */
static double pattern(int row, int column) {
    int width = ranks * COLUMNS;
    return row * width + (rank * COLUMNS + column + width) % width;
}

static void exchange(int first_row, int rows) {
    int right = (rank + 1) % ranks, left = (rank + ranks - 1) % ranks, tag = first_row;
    MPI_Sendrecv(&leaving[first_row], rows, MPI_DOUBLE, right, tag, &entering[first_row], rows,
                 MPI_DOUBLE, left, tag, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}

/* Called by every thread of the team. */
static void step(bool multiple) {
#pragma omp for schedule(static)
    for (int row = 0; row < ROWS; row++) {
        leaving[row] = grid[row][COLUMNS - 1];
        memmove(&grid[row][1], &grid[row][0], (COLUMNS - 1) * sizeof(double));
        if (multiple) exchange(row, 1);
    }
    if (!multiple) {
#pragma omp masked
        exchange(0, ROWS);
#pragma omp barrier
    }
#pragma omp for schedule(static)
    for (int row = 0; row < ROWS; row++) grid[row][0] = entering[row];
}

int main(int argc, char **argv) {
    bool multiple = argc == 2 && !strcmp(argv[1], "multiple");
    if (!multiple && (argc != 2 || strcmp(argv[1], "funneled"))) {
        fprintf(stderr, "usage: %s funneled|multiple\n", argv[0]);
        return 2;
    }
    int wanted = multiple ? MPI_THREAD_MULTIPLE : MPI_THREAD_FUNNELED, provided;
    MPI_Init_thread(&argc, &argv, wanted, &provided);
    if (provided < wanted) {
        fprintf(stderr, "this MPI library does not support %s threads\n", argv[1]);
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (int row = 0; row < ROWS; row++)
        for (int column = 0; column < COLUMNS; column++) grid[row][column] = pattern(row, column);

    cpu_set_t used;
    CPU_ZERO(&used);
#pragma omp parallel
    for (int i = 0; i < STEPS; i++) {
        step(multiple);
#pragma omp critical
        CPU_SET(sched_getcpu(), &used);
    }

    int wrong = 0;
    for (int row = 0; row < ROWS; row++)
        for (int column = 0; column < COLUMNS; column++)
            wrong += grid[row][column] != pattern(row, column - STEPS);
    printf("rank %d: %d wrong cells, %d threads on CPUs:", rank, wrong, omp_get_max_threads());
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &used)) printf(" %d", cpu);
    printf("\n");
    MPI_Finalize();
    return wrong != 0;
}
