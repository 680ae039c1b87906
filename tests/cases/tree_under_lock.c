/* A tree of tiny tasks stays narrow where its creator may not run them at once. */
#include "check.h"

enum { DEPTH = 18 };

static void branch(int depth) {
    for (int side = 0; depth > 0 && side < 2; side++) {
#pragma omp task
        branch(depth - 1);
    }
}

int main(void) {
    long before = process_status("VmHWM:");
#pragma omp parallel num_threads(2)
#pragma omp single
#pragma omp critical
#pragma omp taskgroup
    branch(DEPTH);
    COMPARE(process_status("VmHWM:") - before, <, 12 * 1024);
}
