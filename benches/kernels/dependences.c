/* Dependent tasks, free-running or gated.
 *
 * A free-running producer may find each predecessor finished, so that the runtime never holds a
 * graph. Behind a gate every task is deferred and every address is live in the table at once. */
#include "kernels.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct gate {
    _Alignas(128) atomic_long submitted;
    long total;
};

/* A runtime may stop its producer until tasks finish. The gate then gives way, and says so. */
static const double STALL_SECONDS = 0.5;

static void hold(struct gate *gate) {
    double progressed = now();
    for (long seen = 0, submitted; (submitted = gate->submitted) < gate->total; seen = submitted) {
        if (submitted != seen) progressed = now();
        if (now() - progressed > STALL_SECONDS) {
            printf("note the producer stalled behind the gate, which opened early\n");
            return;
        }
        usleep(100);
    }
}

/* Submits the task that keeps `first` unwritten until `gate->total` tasks have followed it. */
static void close_gate(struct gate *gate, unsigned *first) {
    (void)first; /* GCC does not count a depend clause as a use */
#pragma omp task depend(out : *first)
    hold(gate);
}

static void set_submitted(struct gate *gate, long tasks) {
    atomic_store_explicit(&gate->submitted, tasks, memory_order_relaxed);
}

static struct timing run_wavefront(long side, bool gated) {
    if (quick) side /= 4;
    long width = side + 1; /* row 0 and column 0 are a border of zeros */
    unsigned *grid = allocate(width * width, sizeof *grid);
    struct gate gate = {.total = side * side};
    double start = now();
#pragma omp parallel
#pragma omp single
    {
        if (gated) close_gate(&gate, &grid[1]);
        for (long i = 1; i <= side; i++) {
            for (long j = 1; j <= side; j++) {
                unsigned *cell = &grid[i * width + j], *above = cell - width;
#pragma omp task depend(in : *above, cell[-1]) depend(out : *cell)
                *cell = 3 * *above + cell[-1] + 1;
            }
            set_submitted(&gate, i * side);
        }
    }
    struct timing timing = since(start, side * side);
    for (long i = 1; i <= side; i++)
        for (unsigned *cell = &grid[i * width + 1]; cell < &grid[(i + 1) * width]; cell++)
            CHECK(*cell == 3 * cell[-width] + cell[-1] + 1);
    free(grid);
    return timing;
}

struct timing wavefront(long side) { return run_wavefront(side, false); }

struct timing wavefront_gated(long side) { return run_wavefront(side, true); }

/* Each task writes an address of its own. Gated, it also reads the one before: a chain holds
 * them all back without a long list of readers on one address, which is a different cost. */
static struct timing run_addresses(long count, bool gated) {
    if (quick) count /= 100;
    unsigned *cells = allocate(count + 1, sizeof *cells);
    struct gate gate = {.total = count};
    double start = now();
#pragma omp parallel
#pragma omp single
    {
        if (gated) close_gate(&gate, cells);
        for (long i = 1; i <= count; i++) {
            unsigned *cell = &cells[i];
            if (gated) {
#pragma omp task depend(in : cell[-1]) depend(out : *cell)
                *cell = cell[-1] + 1;
                set_submitted(&gate, i);
            } else {
#pragma omp task depend(out : *cell)
                *cell += i;
            }
        }
    }
    struct timing timing = since(start, count);
    for (long i = 1; i <= count; i++) CHECK(cells[i] == i);
    free(cells);
    return timing;
}

struct timing addresses(long count) { return run_addresses(count, false); }

struct timing addresses_gated(long count) { return run_addresses(count, true); }
