/* A static program that opens a library with a cnt_striped. glibc does not tell such a library
 * where the area for sequences is, and the update must leave the thread's own block alone. */
#include "cnt.h"

#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
    static cnt_striped sum;
    void (*count)(cnt_striped *);
    int64_t (*total)(const cnt_striped *);
    void *plugin = argc == 2 ? dlopen(argv[1], RTLD_NOW) : NULL;
    if (!plugin)
        return fputs("usage: static_host PLUGIN\n", stderr), 2;
    *(void **)&count = dlsym(plugin, "plugin_count");
    *(void **)&total = dlsym(plugin, "cnt_striped_read");

    char block[16];
    memcpy(block, __builtin_thread_pointer(), sizeof block);
    count(&sum);
    if (memcmp(block, __builtin_thread_pointer(), sizeof block) != 0)
        return fputs("the update wrote to the thread's block\n", stderr), 1;
    return total(&sum) != 1;
}
