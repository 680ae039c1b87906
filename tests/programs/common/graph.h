/* Seeded random task graphs, checked against their sequential execution.

   GCC 12 cannot express inoutset, omp_all_memory or taskwait nowait, so this calls the runtime as
   later compilers do. Each kind of access changes a tag's value in a way that commutes only with
   the accesses that may overlap it, so any forbidden order changes the result. */
#ifndef GRAPH_H
#define GRAPH_H

#include "check.h"
#include <dlfcn.h>

void call_task(void (*body)(void *), void *data, void (*copy)(void *, void *), long size,
               long alignment, bool deferrable, unsigned flags, void **depend, int priority,
               void *detach) __asm__("GOMP_task");
void call_taskwait(void **depend) __asm__("GOMP_taskwait_depend");

enum { HAS_DEPENDENCES = 8, MAX_TAGS = 48, MAX_ACCESSES = 5 };
enum kind { IN = 1, OUT, INOUT, MUTEXINOUTSET, INOUTSET }; /* as in a depend object */
enum form { DEFERRED, UNDEFERRED, TASKWAIT, TASKWAIT_NOWAIT };

struct access {
    int tag;
    enum kind kind;
    bool by_object;
};

struct node {
    struct graph *graph;
    enum form form;
    int accesses, delay;
    struct access access[MAX_ACCESSES];
    bool all_memory;
    struct node *follows; /* a predecessor that only a taskwait nowait orders before this */
    uint64_t stamp, seen, expected;
    atomic_bool done;
};

struct graph {
    int tags;
    bool integer_tags;
    _Atomic uint64_t value[MAX_TAGS];
};

static void execute(struct node *node) {
    struct graph *graph = node->graph;
    CHECK(!node->done && (!node->follows || node->follows->done));
    node->seen = 0;
    for (int tag = 0; node->all_memory && tag < graph->tags; tag++)
        graph->value[tag] = graph->value[tag] * 5 + node->stamp;
    for (struct access *a = node->access; a < node->access + node->accesses; a++) {
        _Atomic uint64_t *value = &graph->value[a->tag];
        uint64_t before = *value;
        work(node->delay);
        switch (a->kind) {
        case IN: node->seen = node->seen * 31 + before + *value; break;
        case MUTEXINOUTSET: *value = before + node->stamp; break;
        case INOUTSET: *value ^= node->stamp; break;
        default: *value = before * 3 + node->stamp;
        }
    }
    node->done = true;
}

static void task_body(void *data) { execute(*(struct node **)data); }

static void *tag_word(struct graph *graph, int tag) {
    return graph->integer_tags ? (void *)(intptr_t)(tag + 1) : (void *)&graph->value[tag];
}

/* Lays out the depend array, in its short form when the accesses allow, and submits the node. */
static void submit(struct node *node) {
    void *array[5 + 1 + MAX_ACCESSES], *objects[MAX_ACCESSES][2];
    void **const first = array + 5, **end = first;
    enum { WRITES, EXCLUDES, READS, OBJECTS };
    intptr_t count[4] = {[WRITES] = node->all_memory};
    if (node->all_memory) *end++ = NULL;
    for (int section = WRITES; section <= OBJECTS; section++)
        for (int i = 0; i < node->accesses; i++) {
            struct access a = node->access[i];
            if (section != (a.by_object || a.kind == INOUTSET ? OBJECTS
                            : a.kind == IN                    ? READS
                            : a.kind == MUTEXINOUTSET         ? EXCLUDES
                                                              : WRITES))
                continue;
            objects[i][0] = tag_word(node->graph, a.tag);
            objects[i][1] = (void *)(intptr_t)a.kind;
            *end++ = section == OBJECTS ? objects[i] : objects[i][0];
            count[section]++;
        }
    intptr_t long_form[] = {0, end - first, count[WRITES], count[EXCLUDES], count[READS]};
    bool is_long = count[EXCLUDES] || count[OBJECTS];
    void **depend = first - (is_long ? 5 : 2);
    memcpy(depend, long_form + !is_long, (first - depend) * sizeof *depend);

    if (node->form == TASKWAIT) {
        call_taskwait(depend);
        execute(node);
    } else if (node->form == TASKWAIT_NOWAIT) {
        void (*nowait)(void **) = dlsym(RTLD_DEFAULT, "GOMP_taskwait_depend_nowait");
        CHECK(nowait);
        nowait(depend);
    } else
        call_task(task_body, &node, NULL, sizeof node, sizeof node, node->form == DEFERRED,
                  HAS_DEPENDENCES, depend, 0, NULL);
}

/* Runs of one kind on one tag are what form sets, so each tag tends to repeat its last kind. */
static void draw_node(struct node *node, uint64_t *random, enum kind *habit, bool newer_kinds) {
    int dice = below(random, 100), tags = node->graph->tags;
    node->form = dice == 0 ? TASKWAIT : dice == 1 ? UNDEFERRED : DEFERRED;
    node->all_memory = newer_kinds && below(random, 60) == 0;
    node->stamp = next_random(random);
    node->delay = below(random, 8) ? 0 : below(random, 2000);
    int distinct = below(random, (tags < MAX_ACCESSES ? tags : MAX_ACCESSES - 1)) + 1;
    for (int i = 0, start = below(random, tags); i < distinct; i++) {
        int tag = (start + i) % tags;
        if (!habit[tag] || below(random, 3) == 0)
            habit[tag] = IN + below(random, newer_kinds ? INOUTSET : MUTEXINOUTSET);
        /* A taskwait takes no lock, and may not name a mutexinoutset dependence. */
        enum kind kind = node->form == TASKWAIT && habit[tag] > INOUT ? INOUT : habit[tag];
        node->access[node->accesses++] = (struct access){tag, kind, below(random, 5) == 0};
    }
    if (node->access[0].kind <= INOUT && below(random, 10) == 0) /* one tag, listed twice */
        node->access[node->accesses++] = (struct access){node->access[0].tag, IN, false};
}

/* Makes node[2] follow node[0] through a taskwait nowait between them, and by nothing else. */
static void draw_relay(struct node *node, int tags) {
    int from = node[0].stamp % tags, to = (from + 1) % tags;
    for (int i = 0; i < 3; i++) node[i].form = DEFERRED, node[i].all_memory = false;
    node[0].accesses = node[2].accesses = 1;
    node[0].access[0] = (struct access){from, OUT, false};
    node[0].delay = 2000;
    node[1].form = TASKWAIT_NOWAIT;
    node[1].accesses = 2;
    node[1].access[0] = (struct access){from, IN, false};
    node[1].access[1] = (struct access){to, OUT, false};
    node[2].access[0] = (struct access){to, IN, false};
    node[2].follows = node;
}

/* Runs a graph of `size` children of the current task. Without `newer_kinds`, it keeps to what
   GCC 12's own library understands. */
static void check_random_graph(uint64_t random, int size, bool newer_kinds) {
    struct graph graph = {.tags = 2 + below(&random, MAX_TAGS - 1)};
    graph.integer_tags = below(&random, 2);
    struct node *nodes = calloc(size, sizeof *nodes);
    enum kind habit[MAX_TAGS] = {0};
    CHECK(nodes);
    for (int i = 0; i < size; i++) {
        nodes[i].graph = &graph;
        draw_node(&nodes[i], &random, habit, newer_kinds);
        if (newer_kinds && i % 40 == 39) draw_relay(&nodes[i - 2], graph.tags);
    }

    uint64_t expected[MAX_TAGS];
    for (int i = 0; i < size; i++)
        if (nodes[i].form != TASKWAIT_NOWAIT) execute(&nodes[i]);
    for (int i = 0; i < size; i++) nodes[i].expected = nodes[i].seen, nodes[i].done = false;
    for (int tag = 0; tag < graph.tags; tag++) expected[tag] = atomic_exchange(&graph.value[tag], 0);

    for (int i = 0; i < size; i++) submit(&nodes[i]);
#pragma omp taskwait
    for (int i = 0; i < size; i++) {
        CHECK(nodes[i].done || nodes[i].form == TASKWAIT_NOWAIT);
        CHECK(nodes[i].seen == nodes[i].expected);
    }
    for (int tag = 0; tag < graph.tags; tag++) CHECK(graph.value[tag] == expected[tag]);
    free(nodes);
}

#endif
