/* Square matrices stored as square column-major tiles, and the checks of their factorisations. */
#ifndef TILES_H
#define TILES_H

#include "harness.h"

struct matrix {
    int tiles; /* along each side */
    int side;  /* of a tile */
    double **tile; /* NULL where a tile is all zeros */
};

/* Entry (i, j) of a test matrix of order n. */
typedef double entry_function(int i, int j, int n);

/* Diagonally dominant, so that LU needs no pivoting; the symmetric one is positive definite. */
entry_function dominant_entry, symmetric_entry;

/* With `sparse`, most tiles away from the diagonal are absent. */
struct matrix new_matrix(int order, int side, entry_function *entry, bool sparse);
void free_matrix(struct matrix);

/* The tile at (i, j), or NULL; `filled_tile` creates it if it is absent. */
double *tile_at(struct matrix, int i, int j);
double *filled_tile(struct matrix, int i, int j);

/* A part of a matrix, as one factor of a product. */
enum part { WHOLE, LOWER, UNIT_LOWER, UPPER };
struct factor {
    enum part part;
    bool transposed;
};

/* left·right·x for a fixed x, with both factors taken from the matrix: two products that agree on
 * it are equal, barring a fluke, and comparing them costs far less than the factorisation. */
double *probe(struct matrix, struct factor left, struct factor right);

/* Checks that two probes agree, and frees them. */
void check_probes(struct matrix, double *expected, double *found);

/* Times the tasks of `submit`, checks that they turned the matrix into left·right, and frees it. */
struct timing factorise(struct matrix, void (*submit)(struct matrix), struct factor left,
                        struct factor right);

#endif
