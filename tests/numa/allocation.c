/* Pages lie where they were asked for. */
#include "guest.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

void on_each_node(void) {
    COMPARE(marcel_node_count(), ==, NODES);
    for (int node = 0; node < NODES; node++) {
        char *data = omp_locality_domain_allocate_on_node(2000, PAGE, node);
        COMPARE(pages_on(data, 2000, node), ==, 2000);
        COMPARE(marcel_node_of(data + 5), ==, node);
        omp_locality_domain_free(data);
        COMPARE(marcel_node_of(data), ==, -1);
    }
    char *untouched = fresh(1);
    COMPARE(marcel_node_of(untouched), ==, -1);
    COMPARE(node_at(untouched), <, 0);
}

void interleaved(void) {
    char *small = omp_locality_domain_allocate_interleaved(400, PAGE);
    for (int page = 1; page < 400; page++)
        COMPARE(node_at(small + page * PAGE), ==, (node_at(small) + page) % NODES);
    char *large = omp_locality_domain_allocate_interleaved(32, HUGE_PAGE);
    for (int node = 0; node < NODES; node++)
        COMPARE(abs(pages_on(large, 32 * 512, node) - 8 * 512), <=, 512);
}

/* More blocks than a process may have mappings. */
void block_cyclic(void) {
    enum { BLOCKS = 70000, PER_PAGE = PAGE / sizeof(double) };
    char *data = omp_locality_domain_allocate_block_cyclic(BLOCKS * PER_PAGE, sizeof(double), PER_PAGE);
    for (long page = 0; page < BLOCKS; page++) COMPARE(node_at(data + page * PAGE), ==, page % NODES);
    data = omp_locality_domain_allocate_block_cyclic(100, PAGE, 3);
    for (long page = 0; page < 100; page++) COMPARE(node_at(data + page * PAGE), ==, page / 3 % NODES);
}

void block_cyclic_2d(void) {
    double(*matrix)[4096] = omp_locality_domain_allocate_block_cyclic_2d(100, 4096, 8, 16, 1024);
    for (int row = 0; row < 100; row++)
        for (int column = 0; column < 4096; column += 512)
            COMPARE(node_at((char *)&matrix[row][column]), ==, row / 16 % 2 * 2 + column / 1024 % 2);
}

/* A node has 512 MB. */
void full_node(void) {
    enum { PAGES = 600 << 8 };
    int there = pages_on(omp_locality_domain_allocate_on_node(PAGES, PAGE, 2), PAGES, 2);
    CHECK(there > PAGES / 2 && there < PAGES);
}

/* Within a mask, Marcel's nodes 0 and 1 are the kernel's 1 and 3. */
void sparse_nodes(void) {
    if (omp_get_num_procs() != 2) {
        confine(1 << 2 | 1 << 6);
        CHECK(execl("/init", "init", __func__, NULL) == 0);
    }
    COMPARE(marcel_node_count(), ==, 2);
    char *data = omp_locality_domain_allocate_block_cyclic(8, PAGE, 1);
    for (int page = 0; page < 8; page++) {
        COMPARE(node_at(data + page * PAGE), ==, page % 2 * 2 + 1);
        COMPARE(marcel_node_of(data + page * PAGE), ==, page % 2);
    }
}

/* Under a filter like a container's, everything runs on, with one notice. */
void refused(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_mbind, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_move_pages, 1, 0),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM),
    };
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}) == 0);
    int capture = memfd_create("stderr", 0);
    CHECK(dup2(capture, STDERR_FILENO) == STDERR_FILENO);

    char *data = omp_locality_domain_allocate_block_cyclic(64, PAGE, 2);
    int errors = marcel_migrate(data, 64 * PAGE, 1) + marcel_attach_memory(data, 64 * PAGE) +
                 marcel_migrate_on_next_touch(data, 64 * PAGE);
#pragma omp parallel
#pragma omp single
    for (int task = 0; task < 640; task++) {
#pragma omp task depend(inout : data[task % 64 * PAGE])
        data[task % 64 * PAGE]++;
    }

    char notice[1024] = {0};
    CHECK(dup2(STDOUT_FILENO, STDERR_FILENO) == STDERR_FILENO);
    long length = pread(capture, notice, sizeof notice - 1, 0);
    printf("     %s", notice);
    CHECK(strstr(notice, "refuses") && strchr(notice, '\n') == notice + length - 1);
    COMPARE(errors, ==, 0);
    COMPARE(marcel_node_of(data), ==, -1);
    for (int page = 0; page < 64; page++) COMPARE(data[page * PAGE], ==, 10);
}
