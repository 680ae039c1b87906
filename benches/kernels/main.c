#include "kernels.h"

static const struct bench_case CASES[] = {
    {"region", region, REPEATED},
    {"barrier", barrier, REPEATED},
    {"dynamic", dynamic, REPEATED},
    {"dynamic_skewed", dynamic_skewed, 20000},
    {"critical", critical, REPEATED},
    {"region_x8", region_x8, REPEATED},
    {"barrier_x8", barrier_x8, REPEATED},
    {"nested_px4", nested_px4, REPEATED},
    {"nested_16x4", nested_16x4, REPEATED},
    {"resized", resized, REPEATED},
    {"spin_pipeline", spin_pipeline, REPEATED},
    {"flat_pipeline", flat_pipeline, REPEATED},
    {"fib", fib, 26},
    {"tree", tree, 20},
    {"spawn_and_wait", spawn_and_wait, 100000},
    {"producer", producer, 200000},
    {"undeferred", undeferred, REPEATED},
    {"wavefront", wavefront, 400},
    {"wavefront_gated", wavefront_gated, 400},
    {"addresses_200k", addresses, 200000},
    {"addresses_2m", addresses, 2000000},
    {"addresses_gated_200k", addresses_gated, 200000},
    {"addresses_gated_2m", addresses_gated, 2000000},
};

int main(int argc, char **argv) { return RUN_CASES(argc, argv, CASES); }
