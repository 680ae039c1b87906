/* Each kernel isolates one cost of an OpenMP runtime. P is the default team size. */
#ifndef KERNELS_H
#define KERNELS_H

#include "harness.h"

/* teams.c: per region, barrier, iteration or critical section. */
struct timing region(long repetitions);
struct timing region_x8(long repetitions);
struct timing barrier(long repetitions);
struct timing barrier_x8(long repetitions);
struct timing dynamic(long iterations);
struct timing dynamic_skewed(long iterations);
struct timing critical(long repetitions);
struct timing nested_px4(long repetitions);
struct timing nested_16x4(long repetitions);
struct timing resized(long repetitions);

/* spin_pipeline.c: per plane that passes through a team. */
struct timing spin_pipeline(long repetitions);
struct timing flat_pipeline(long repetitions);

/* tasks.c and dependences.c: per task. */
struct timing fib(long n);
struct timing tree(long depth);
struct timing spawn_and_wait(long parents);
struct timing producer(long tasks);
struct timing undeferred(long tasks);
struct timing wavefront(long side);
struct timing wavefront_gated(long side);
struct timing addresses(long count);
struct timing addresses_gated(long count);

#endif
