/* loader main LIBRARY: runs the library's main.
 * loader unloads|stays LIBRARY: checks what dlclose does to the copy of cnt in plugin.c. */
#include "cnt.h"

#include "system.h"

#include <dlfcn.h>
#include <string.h>

typedef union symbol {
    void *address;
    int (*main)(void);
    cnt_status (*start_aggregator)(uint64_t);
} symbol;

static symbol load(const char *path, const char *name, void **library) {
    *library = dlopen(path, RTLD_NOW);
    EXPECT(*library != NULL);
    symbol found = {dlsym(*library, name)};
    EXPECT(found.address != NULL);
    return found;
}

/* This would call a fork handler that had outlived its library. */
static void fork_and_wait(void) {
    int status;
    pid_t forked = fork();
    if (forked == 0)
        _Exit(0);
    EXPECT(forked > 0 && waitpid(forked, &status, 0) == forked && status == 0);
}

int main(int argc, char **argv) {
    void *library;
    EXPECT(argc == 3);
    if (!strcmp(argv[1], "main"))
        return load(argv[2], "main", &library).main();
    EXPECT(load(argv[2], "cnt_aggregator_start", &library).start_aggregator(1000000) == CNT_OK);
    EXPECT(dlclose(library) == 0);
    fork_and_wait();
    cnt_status again = load(argv[2], "cnt_aggregator_start", &library).start_aggregator(1000000);
    EXPECT(again == (strcmp(argv[1], "stays") ? CNT_OK : CNT_BUSY));
    puts("finished");
    pthread_exit(NULL); /* the aggregator must not keep the process alive */
}
