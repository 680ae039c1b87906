/* A five-stage pipeline over independent planes, shaped like the Gysela advection testbed.
 *
 * Each stage submits its tasks for all planes before the next stage begins. Run in that order,
 * every stage streams its arrays from memory; run plane by plane, a plane's 1.5 MB stay in cache.
 *
 *     copy -> filter -> interpolate -> smooth (one task for the whole plane)
 *               trace -^
 */
#include "apps.h"

#include <string.h>

/* 128 planes take 192 MB. They start as copies of a few, whose results are known in advance. */
enum { SIDE = 256, PLANES = 128, DISTINCT = 3 };

typedef double line[SIDE];

struct plane {
    line field[SIDE];
    line coefficients[SIDE];
    line feet[SIDE]; /* how far each point came from, then the value found there */
};

static void copy(struct plane *plane, int first, int lines) {
    memcpy(plane->coefficients[first], plane->field[first], lines * sizeof(line));
}

static void filter(struct plane *plane, int first, int lines) {
    for (int i = first; i < first + lines; i++) {
        line old;
        memcpy(old, plane->coefficients[i], sizeof old);
#pragma omp simd
        for (int j = 1; j < SIDE - 1; j++)
            plane->coefficients[i][j] = 1.25 * old[j] - 0.125 * (old[j - 1] + old[j + 1]);
    }
}

static void trace(struct plane *plane, int first, int lines) {
    for (int i = first; i < first + lines; i++) {
#pragma omp simd
        for (int j = 0; j < SIDE; j++) plane->feet[i][j] = (i + j) * (0.5 / SIDE);
    }
}

static void interpolate(struct plane *plane, int first, int lines) {
    for (int i = first; i < first + lines; i++) {
        const double *c = plane->coefficients[i];
#pragma omp simd
        for (int j = 1; j < SIDE; j++)
            plane->feet[i][j] = c[j] + plane->feet[i][j] * (c[j - 1] - c[j]);
    }
}

static void smooth(struct plane *plane) {
    const line *v = plane->feet;
    for (int i = 1; i < SIDE - 1; i++) {
#pragma omp simd
        for (int j = 1; j < SIDE - 1; j++)
            plane->field[i][j] = 0.25 * (v[i - 1][j] + v[i][j - 1] + v[i][j + 1] + v[i + 1][j]);
    }
}

#define EACH_REGION                                                                                \
    for (struct plane *p = all; p < all + count; p++)                                              \
        for (int i = 0; i < SIDE; i += lines)

static void submit(struct plane *all, int count, int lines) {
    EACH_REGION {
#pragma omp task depend(out : p->coefficients[i][0])
        copy(p, i, lines);
    }
    EACH_REGION {
#pragma omp task depend(inout : p->coefficients[i][0])
        filter(p, i, lines);
    }
    EACH_REGION {
#pragma omp task depend(out : p->feet[i][0])
        trace(p, i, lines);
    }
    EACH_REGION {
#pragma omp task depend(in : p->coefficients[i][0]) depend(inout : p->feet[i][0])
        interpolate(p, i, lines);
    }
    /* It overwrites the field that the copies read, but follows them through the chains. */
    for (struct plane *p = all; p < all + count; p++) {
#pragma omp task depend(iterator(i = 0 : SIDE : lines), in : p->feet[i][0])
        smooth(p);
    }
}

/* Also spoils what an earlier call left, which would hide a task that ran too early. */
static void initialise(struct plane *all, int count) {
    for (int p = 0; p < count; p++) {
        for (int i = 0; i < SIDE; i++) {
            for (int j = 0; j < SIDE; j++) all[p].field[i][j] = (i * j + p % DISTINCT) & 63;
            all[p].coefficients[i][SIDE / 2] = all[p].feet[i][SIDE / 2] = -1;
        }
    }
}

struct timing planes(long lines) {
    const int count = quick ? 8 : PLANES;
    static struct plane *all, *expected;
    if (!all) {
        all = allocate(count, sizeof *all);
        expected = allocate(DISTINCT, sizeof *expected);
        initialise(expected, DISTINCT);
        for (struct plane *p = expected; p < expected + DISTINCT; p++) {
            copy(p, 0, SIDE);
            filter(p, 0, SIDE);
            trace(p, 0, SIDE);
            interpolate(p, 0, SIDE);
            smooth(p);
        }
    }

    initialise(all, count);
    double start = now();
#pragma omp parallel
#pragma omp single
    submit(all, count, lines);
    struct timing timing = since(start, 1);
    for (int p = 0; p < count; p++)
        CHECK(memcmp(all[p].field, expected[p % DISTINCT].field, sizeof all->field) == 0);
    return timing;
}
