/* Very many tasks, in bounded stack and memory. The team size comes from OMP_NUM_THREADS. */
#include "check.h"

enum { MIB = 1024 };

static char *stack_top;
#pragma omp threadprivate(stack_top)

static void check_stack(void) {
    COMPARE(stack_top - (char *)__builtin_frame_address(0), <, 256 * 1024);
}

static void produce(void (*producer)(void)) {
#pragma omp parallel
    {
        stack_top = __builtin_frame_address(0);
#pragma omp barrier
#pragma omp single
        producer();
    }
}

static long done;

/* Each task creates the next one and ends, so no ancestor has a reason to stay in memory. */
static void pass_on(void) {
    check_stack();
    if (++done < 2000000) {
#pragma omp task
        pass_on();
    }
}

static void child_chain(void) {
    produce(pass_on);
    COMPARE(done, ==, 2000000);
    COMPARE(process_status("VmHWM:"), <, 48 * MIB);
}

static atomic_long submitted;

static void submit_chain(long length) {
    for (long i = 0; i < length; i++) {
#pragma omp task depend(inout : done)
        {
            check_stack();
            COMPARE(done++, ==, i);
        }
        atomic_store_explicit(&submitted, i + 1, memory_order_relaxed);
    }
}

/* The head of the chain ends only when all the rest has been submitted. */
static void submit_behind_gate(void) {
#pragma omp task depend(out : done)
    while (submitted < 100000) usleep(1000);
    submit_chain(100000);
}

static void far_ahead(void) {
    produce(submit_behind_gate);
    COMPARE(done, ==, 100000);
}

static long flood_size, lead;

/* The head of the chain ends only when the producer has stopped, of its own accord or not. */
static void submit_flood(void) {
#pragma omp task depend(out : done)
    do {
        lead = submitted;
        usleep(200000);
    } while (submitted != lead);
    submit_chain(flood_size);
}

static void flood(void) {
    flood_size = 5000000;
    produce(submit_flood);
    COMPARE(done, ==, flood_size);
    COMPARE(process_status("VmHWM:"), <, 256 * MIB);
}

/* For MARCEL_TASK_MEMORY=1M. No task with a dependence fits in 32 bytes. */
static void small_budget(void) {
    flood_size = 300000;
    produce(submit_flood);
    COMPARE(done, ==, flood_size);
    COMPARE(lead, <, (1 << 20) / 32);
}

/* Only the producer can release the chain, and only after it has gone past any small budget. */
static void submit_behind_event(void) {
    omp_event_handle_t event;
#pragma omp task detach(event) depend(out : done)
    work(1);
    submit_chain(200000);
    COMPARE(done, ==, 0);
    omp_fulfill_event(event);
}

static void detached_head(void) {
    produce(submit_behind_event);
    COMPARE(done, ==, 200000);
}

static void submit_detached(void) {
    static omp_event_handle_t events[100000];
    for (int i = 0; i < COUNT(events); i++) {
        omp_event_handle_t event;
#pragma omp task detach(event)
        submitted++;
        events[i] = event;
    }
    for (int i = 0; i < COUNT(events); i++) omp_fulfill_event(events[i]);
}

static void all_detached(void) {
    produce(submit_detached);
    COMPARE(submitted, ==, 100000);
}

/* Every tag is new, so a table that forgets nothing would grow with the count. */
static void submit_distinct(void) {
    for (long i = 1; i <= 3000000; i++) {
#pragma omp task depend(out : *(char *)i)
        submitted++;
        if (i > 1000) {
#pragma omp taskwait depend(in : *(char *)(i - 1000))
        }
    }
}

static void distinct_tags(void) {
    produce(submit_distinct);
    COMPARE(submitted, ==, 3000000);
    COMPARE(process_status("VmHWM:"), <, 48 * MIB);
}

/* No task wants the lock, so the other threads finish them while the creator waits for room. */
static void submit_in_critical(void) {
    for (long i = 0; i < 1000000; i++) {
#pragma omp critical
#pragma omp task
        work(200), submitted++;
    }
}

/* For MARCEL_TASK_MEMORY=1M. All the tasks at once would take twice as much. */
static void flood_in_critical(void) {
    produce(submit_in_critical);
    COMPARE(submitted, ==, 1000000);
    COMPARE(process_status("VmHWM:"), <, 48 * MIB);
}

static void submit_until_started(void) {
    static char tags[4096];
    static atomic_bool has_started;
#pragma omp task depend(out : tags[0])
    has_started = true;
    for (int i = 1; !has_started; i++) {
        COMPARE(i, <, COUNT(tags));
        usleep(10000);
#pragma omp task depend(out : tags[i])
        work(1);
    }
}

static void trickle(void) {
#pragma omp parallel
#pragma omp masked
    submit_until_started();
}

enum { LEVELS = 19 };

static void branch(int level, bool widest_first) {
    check_stack();
    if (level == 0) submitted++;
    for (int side = 0; level > 0 && side < 2; side++) {
#pragma omp task priority(widest_first ? level : 1)
        branch(level - 1, widest_first);
    }
}

static void branch_evenly(void) { branch(LEVELS, false); }

static void branch_widest_first(void) { branch(LEVELS, true); }

static void check_tree(void (*root)(void)) {
    produce(root);
    COMPARE(submitted, ==, 1 << LEVELS);
    COMPARE(process_status("VmHWM:"), <, 32 * MIB);
}

static void priority_tree(void) { check_tree(branch_evenly); }

/* Its priorities ask for each level to be complete before the next begins. */
static void widest_first_tree(void) { check_tree(branch_widest_first); }

/* Each task creates a piece of work and then the next task, which is the one that runs first. */
static void walk_on(void) {
    check_stack();
    if (++done > 1 << LEVELS) return;
#pragma omp task
    submitted++;
#pragma omp task
    walk_on();
}

static void list_walk(void) { check_tree(walk_on); }

SCENARIOS(SCENARIO(child_chain), SCENARIO(far_ahead), SCENARIO(flood), SCENARIO(small_budget),
          SCENARIO(detached_head), SCENARIO(all_detached), SCENARIO(distinct_tags),
          SCENARIO(priority_tree), SCENARIO(widest_first_tree), SCENARIO(list_walk),
          SCENARIO(flood_in_critical), SCENARIO(trickle))
