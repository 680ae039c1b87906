/* Recursive searches, whose trees are irregular and unknown in advance. */
#include "apps.h"

/* The columns of the next row that are attacked, as bit sets by the line of attack. */
struct board {
    unsigned all, columns, rising, falling;
};

static unsigned free_columns(struct board b) { return b.all & ~(b.columns | b.rising | b.falling); }

static struct board with_queen(struct board b, unsigned queen) {
    return (struct board){b.all, b.columns | queen, (b.rising | queen) << 1,
                          (b.falling | queen) >> 1};
}

static long solutions(struct board board) {
    long total = board.columns == board.all;
    for (unsigned open = free_columns(board); open; open &= open - 1)
        total += solutions(with_queen(board, open & -open));
    return total;
}

static long solutions_by_tasks(struct board board, long task_rows) {
    if (task_rows == 0 || board.columns == board.all) return solutions(board);
    long found[32], total = 0;
    int children = 0;
    for (unsigned open = free_columns(board); open; open &= open - 1, children++) {
#pragma omp task shared(found)
        found[children] = solutions_by_tasks(with_queen(board, open & -open), task_rows - 1);
    }
#pragma omp taskwait
    while (children > 0) total += found[--children];
    return total;
}

struct timing nqueens(long task_rows) {
    const struct board empty = {.all = (1u << (quick ? 9 : 12)) - 1};
    long total = 0;
    double start = now();
#pragma omp parallel
#pragma omp single
    total = solutions_by_tasks(empty, task_rows);
    struct timing timing = since(start, 1);
    CHECK(total == (quick ? 352 : 14200));
    return timing;
}

/* A node has four children with a probability just under a quarter, and otherwise none. Most
 * subtrees are then a single leaf, and a few hold much of the tree. */
enum { BRANCHES = 4, FERTILE_PER_1000 = 245, ROOTS = 1000 };

/* Sums a hash of every node below `node`. The tree's shape does not depend on `steps`. */
static unsigned long visit(unsigned long node, int children, long steps, bool by_tasks) {
    unsigned long sums[children + 1], total = churn(node, steps);
    for (int i = 0; i < children; i++) {
        unsigned long child = churn(node + i, 3), *sum = &sums[i];
        int its_children = (child >> 32) % 1000 < FERTILE_PER_1000 ? BRANCHES : 0;
        if (by_tasks) {
#pragma omp task
            *sum = visit(child, its_children, steps, true);
        } else {
            *sum = visit(child, its_children, steps, false);
        }
    }
    if (by_tasks && children > 0) {
#pragma omp taskwait
    }
    while (children > 0) total += sums[--children];
    return total;
}

struct timing tree_search(long steps) {
    const int roots = quick ? ROOTS / 10 : ROOTS;
    unsigned long total = 0;
    double start = now();
#pragma omp parallel
#pragma omp single
    total = visit(1, roots, steps, true);
    struct timing timing = since(start, 1);
    CHECK(total == visit(1, roots, steps, false));
    return timing;
}
