#include "plugin.h"

#include <stdlib.h>

plugin plugin_open(const char *variable, int scope) {
    plugin p = {.path = getenv(variable)};
    if (!p.path)
        check_fail(__FILE__, __LINE__, "%s is not set: run this through meson test", variable);
    p.handle = dlopen(p.path, RTLD_NOW | scope);
    union {
        void *symbol;
        const module *(*get)(void);
    } found = {p.handle ? dlsym(p.handle, "get_module") : NULL};
    if (!found.symbol)
        check_fail(__FILE__, __LINE__, "%s", dlerror());
    p.calls = *found.get();
    return p;
}

void plugin_close(plugin *p) {
    CHECK(!dlclose(p->handle));
    CHECK(!dlopen(p->path, RTLD_NOW | RTLD_NOLOAD));
}
