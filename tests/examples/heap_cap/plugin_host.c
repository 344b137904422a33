/* A C program, in which only the plugin sees a C++ runtime. */
#include "user.h"

#include <dlfcn.h>
#include <string.h>

int main(int argc, char **argv) {
    MUST(argc == 2);
    MUST(!dlerror()); /* heap_cap looks for names that may be missing */
    void *plugin = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
    MUST(plugin);
    void *address = dlsym(plugin, "use_operators");
    MUST(address);
    int (*use_operators)(void);
    memcpy(&use_operators, &address, sizeof address);
    return use_operators();
}
