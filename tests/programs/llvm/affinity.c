/* The `affinity` clause as Clang passes it, under a NUMA task policy. One node is enough to see which
   page the runtime asks the kernel about: the program takes that call itself, and answers nothing. */
#include "check.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { ROW = 1 << 16 };

static _Alignas(4096) char rows[8][ROW];
static _Thread_local volatile uintptr_t asked;

static void note_page(int number, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    CHECK(number == SIGSYS && info->si_syscall == SYS_move_pages);
    asked = *(uintptr_t *)registers[REG_RDX];
    registers[REG_RAX] = 0;
}

static void take_move_pages(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_move_pages, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    CHECK(!sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = note_page, .sa_flags = SA_SIGINFO}, NULL));
    CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}));
}

static void expect(const char *address) {
    COMPARE(asked / 4096, ==, (uintptr_t)address / 4096);
    asked = 0;
}

int main(void) {
    atomic_int ran = 0;
    take_move_pages();
#pragma omp parallel num_threads(2)
#pragma omp master
    {
#pragma omp task affinity(rows[0])
        ran++;
        expect(&rows[0][ROW / 2]);
#pragma omp task
        ran++;
        expect(NULL);
#pragma omp task affinity(rows[1][0 : 8], rows[2][0 : ROW / 2], rows[3][0 : 64])
        ran++;
        expect(&rows[2][ROW / 4]);
#pragma omp task affinity(iterator(i = 4 : 8) : rows[i][0 : i % 7 * 8192])
        ran++;
        expect(&rows[6][3 * 8192]);
    }
    COMPARE(ran, ==, 4);
}
