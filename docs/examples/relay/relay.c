/* Copies standard input to standard output through a bounded queue. A writer that stalls for a
 * moment does not stall the reader, and one that stalls for good costs only 16 MiB.
 */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "../common/program.h"
#include "bounded_queue.h"

enum { BLOCKS = 256, BLOCK_SIZE = 64 << 10 };

struct block {
    size_t size;
    char data[BLOCK_SIZE];
};

static struct queue queue;

/* Runs until it pops NULL. */
static void *write_blocks(void *unused) {
    for (;;) {
        void *item;
        check(queue_pop(&queue, &item, CNT_FOREVER));
        struct block *block = item;
        if (!block)
            return unused;
        if (fwrite(block->data, 1, block->size, stdout) != block->size || fflush(stdout) != 0) {
            perror("relay: standard output");
            _Exit(1);
        }
        free(block);
    }
}

/* False if it stops before the end of the input. */
static bool read_blocks(void) {
    for (;;) {
        struct block *block = malloc(sizeof *block);
        ssize_t got = block ? read(STDIN_FILENO, block->data, BLOCK_SIZE) : -1;
        if (got < 0)
            perror("relay: standard input");
        if (got <= 0) {
            free(block);
            return got == 0;
        }
        block->size = (size_t)got;
        check(queue_push(&queue, block, CNT_FOREVER));
    }
}

int main(int argc, char **argv) {
    (void)argv;
    if (argc > 1)
        fail_with_usage("usage: relay <INPUT >OUTPUT\n");
    check(queue_init(&queue, BLOCKS));
    pthread_t writer = start_thread(write_blocks, NULL);
    bool complete = read_blocks();
    check(queue_push(&queue, NULL, CNT_FOREVER));
    pthread_join(writer, NULL);
    queue_destroy(&queue);
    return complete ? 0 : 1;
}
