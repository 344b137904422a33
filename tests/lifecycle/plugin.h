/* Loads a module that meson.build has named in an environment variable. */
#ifndef PLUGIN_H
#define PLUGIN_H

#include "module.h"

#include <dlfcn.h>

typedef struct plugin {
    const char *path;
    void *handle;
    module calls;
} plugin;

plugin plugin_open(const char *variable, int scope);

/* Checks that it has left the address space. */
void plugin_close(plugin *p);

#endif
