/* Task applications of the kinds that the task papers measure. Each takes its grain, solves one
 * problem, checks the result, and returns the time of the solve alone. */
#ifndef APPS_H
#define APPS_H

#include "harness.h"

/* The grain is the side of a tile. */
struct timing lu_taskwait(long side);
struct timing lu_depend(long side);
struct timing sparse_lu(long side);
struct timing cholesky(long side);
struct timing qr(long side);
struct timing jacobi(long side);

/* The grain is the number of a plane's lines that one task takes. */
struct timing planes(long lines);

/* The grain is the number of rows whose queens are placed by tasks. */
struct timing nqueens(long task_rows);

/* The grain is the number of hashing steps at each node. */
struct timing tree_search(long steps);

#endif
